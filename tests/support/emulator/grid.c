// Runs a translated kernel's grid: block after block, and within a block, warp after warp.

#include <stdlib.h>
#include <string.h>

typedef int Kernel(Thread *, void **);

static void unravel(u32 *index, u64 flat, const u32 *shape) {
    index[0] = flat % shape[0];
    index[1] = flat / shape[0] % shape[1];
    index[2] = flat / shape[0] / shape[1];
}

// Runs until all wait at a barrier or have exited. Returns how many wait, or -1 if only some shuffle.
static int run_warp(Kernel *kernel, void **arguments, Thread *lanes, int count) {
    u32 offers[32];
    for (;;) {
        int in_state[READY] = {0};
        for (Thread *t = lanes; t < lanes + count; ++t) {
            t->warp = offers;
            if (t->state != EXITED) t->state = kernel(t, arguments);
            ++in_state[t->state];
        }
        if (!in_state[AT_SHUFFLE]) return in_state[AT_BARRIER];
        if (in_state[AT_SHUFFLE] < count) return -1;
        for (int lane = 0; lane < count; ++lane) offers[lane] = lanes[lane].offered;
    }
}

// `shape` is the grid's and then the block's. Returns whether a warp diverged at a shuffle.
int run_grid(Kernel *kernel, void **arguments, const u32 *shape, u64 frame_bytes, u64 shared_bytes) {
    const u32 count = shape[3] * shape[4] * shape[5];
    Thread *threads = calloc(count, sizeof(Thread));
    char *frames = malloc(count * frame_bytes + 1), *shared = malloc(shared_bytes + 1);
    int diverged = 0;
    for (u32 k = 0; k < count; ++k) {
        Thread *t = threads + k;
        memcpy(t->nctaid, shape, sizeof t->nctaid);
        memcpy(t->ntid, shape + 3, sizeof t->ntid);
        unravel(t->tid, k, t->ntid);
        t->laneid = k % 32, t->shared = shared, t->frame = frames + k * frame_bytes;
    }
    for (u64 block = 0; block < (u64)shape[0] * shape[1] * shape[2] && !diverged; ++block) {
        u32 index[3];
        unravel(index, block, shape);
        memset(shared, 255, shared_bytes);  // What is read before it is written is a NaN.
        for (Thread *t = threads; t < threads + count; ++t) {
            memcpy(t->ctaid, index, sizeof index);
            t->state = READY, t->resume_at = 0;
        }
        for (int waiting = 1; waiting && !diverged;) {
            waiting = 0;
            for (u32 first = 0; first < count; first += 32) {
                const int more = run_warp(kernel, arguments, threads + first, count - first < 32 ? count - first : 32);
                diverged |= more < 0, waiting += more;
            }
        }
    }
    free(threads), free(frames), free(shared);
    return diverged;
}
