// Runs unchanged CUDA kernels on the CPU. Each thread of a block is a fibre, and shuffles and
// __syncthreads are barriers among fibres. This checks logic, not speed or memory ordering.
#include <cmath>
#include <csetjmp>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <ucontext.h>
#include <utility>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static

namespace shim {
constexpr int MOST = 128, STACK = 1 << 16;
struct Index { unsigned x; };
struct Barrier { int waiting, generation; };
static std::jmp_buf scheduler, fibres[MOST];
static bool finished[MOST];
static long progress;
static Barrier warps[MOST / 32], block;
static double exchange[MOST];
static std::function<void()> body;
}  // namespace shim
static shim::Index threadIdx, blockIdx, gridDim, blockDim;

namespace shim {
static void yield() { if (!_setjmp(fibres[threadIdx.x])) _longjmp(scheduler, 1); }

static void wait(Barrier &barrier, int threads) {
    const int generation = barrier.generation;
    ++progress;
    if (++barrier.waiting == threads) barrier = {0, generation + 1};
    while (barrier.generation == generation) yield();
}

static void fibre() {
    for (;;) {
        yield();
        body();
        finished[threadIdx.x] = true;
        ++progress;
    }
}

static void start_fibres() {
    static char stacks[MOST][STACK];
    static ucontext_t context;
    static bool started;
    for (threadIdx.x = 0; !started && threadIdx.x < MOST; ++threadIdx.x) {
        getcontext(&context);
        context.uc_stack = {stacks[threadIdx.x], 0, STACK};
        makecontext(&context, fibre, 0);
        if (!_setjmp(scheduler)) setcontext(&context);
    }
    started = true;
}

static void resume() { if (!_setjmp(scheduler)) _longjmp(fibres[threadIdx.x], 1); }

template <typename... A, std::size_t... K>
void call(void (*kernel)(A...), void **arguments, std::index_sequence<K...>) {
    kernel(*static_cast<A *>(arguments[K])...);
}

template <typename... A>
void launch(void (*kernel)(A...), unsigned blocks, unsigned threads, void **arguments) {
    start_fibres();
#ifdef __SSE__
    // CuPy compiles with -ftz=true, so subnormal inputs read as zero.
    struct Flushing {
        const unsigned before = _mm_getcsr();
        Flushing() { _mm_setcsr(before | 0x40); }
        ~Flushing() { _mm_setcsr(before); }
    } flushing;
#endif
    body = [=] { call(kernel, arguments, std::index_sequence_for<A...>{}); };
    gridDim.x = blocks, blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
        std::memset(finished, 0, sizeof finished);
        for (bool running = true; running;) {
            const long before = progress;
            running = false;
            for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x)
                if (!finished[threadIdx.x]) running = true, resume();
            if (running && progress == before) {
                std::fputs("shim: some threads never reached a barrier\n", stderr);
                std::abort();
            }
        }
    }
}
}  // namespace shim

static void __syncthreads() { shim::wait(shim::block, blockDim.x); }

static double __shfl_xor_sync(unsigned, double value, int mask) {
    shim::exchange[threadIdx.x] = value;
    shim::wait(shim::warps[threadIdx.x / 32], 32);
    value = shim::exchange[threadIdx.x ^ mask];
    shim::wait(shim::warps[threadIdx.x / 32], 32);
    return value;
}

// The test of a dense column watches one address.
extern "C" { double *watched; long watched_adds; }

static void atomicAdd(double *at, double value) { *at += value, watched_adds += at == watched; }

static void atomicMax(unsigned long long *at, unsigned long long value) {
    if (value > *at) *at = value;
}

template <typename To, typename From>
To same_bits(From value) {
    To result;
    std::memcpy(&result, &value, sizeof result);
    return result;
}
#define __float_as_int same_bits<int, float>
#define __double_as_longlong same_bits<long long, double>
#define __longlong_as_double same_bits<double, long long>
