// What is found out once about a matrix, without compiling a module of CuPy's for every step.

enum Count { CORRUPT, DESCENTS, DESCENTS_BETWEEN_ROWS };

// Counts the pointers that fall and the indices out of range. Every row's indices rise if all the
// places where one does not are the starts of rows.
template <typename T>
__global__ void inspect(long long n, const int *indptr, long long entries, const int *indices, int columns, T *counts) {
    double own[3] = {};
    EACH_VARIABLE {
        const int begin = indptr[j], stop = indptr[j + 1];
        const bool is_sound = 0 <= begin && begin <= stop && stop <= entries;
        own[CORRUPT] += !is_sound || (j == 0 && begin != 0) || (j == n - 1 && stop != entries);
        own[DESCENTS_BETWEEN_ROWS] += is_sound && 0 < begin && begin < stop && indices[begin] <= indices[begin - 1];
    }
    n = entries;
    EACH_VARIABLE {
        own[CORRUPT] += indices[j] < 0 || indices[j] >= columns;
        own[DESCENTS] += j > 0 && indices[j] <= indices[j - 1];
    }
    for (int k = 0; k < 3; ++k) publish_dot(own[k], counts + k);
}

// Gives each row its class, and counts the rows of each class and the entries of each column.
template <typename T>
__global__ void classify(
    long long n, const int *indptr, const int *indices, const int *longest, int *classes, T *counts, int *uses
) {
    double own[CLASSES] = {};
    EACH_VARIABLE {
        int kind = 0;
        while (kind < LONG && indptr[j + 1] - indptr[j] > longest[kind]) ++kind;
        classes[j] = kind;
#pragma unroll
        for (int k = 0; k < CLASSES; ++k) own[k] += k == kind;
    }
#pragma unroll
    for (int k = 0; k < CLASSES; ++k) publish_dot(own[k], counts + k);
    n = indptr[n];
    EACH_VARIABLE atomicAdd(uses + indices[j], 1);
}

// Narrows the sorted rows to 32 bits, and notes where each long row's entries are. A warp finds the
// most used column of a residue modulo SLOTS.
template <typename T>
__global__ void tabulate(
    long long n, const long long *sorted, const int *indptr, long long first_long, long long columns,
    const int *uses, int *order, int *spans, int *hot
) {
    EACH_VARIABLE {
        order[j] = sorted[j];
        if (j >= first_long)
            for (int end = 0; end < 2; ++end) spans[2 * (j - first_long) + end] = indptr[sorted[j] + end];
    }
    for (int slot = (blockIdx.x * BLOCK + threadIdx.x) / 32; slot < SLOTS; slot += gridDim.x * (BLOCK / 32)) {
        if (slot >= columns) break;
        long long best = 0;  // the count, and below it the column
        for (long long j = slot + threadIdx.x % 32 * SLOTS; j < columns; j += 32 * SLOTS)
            best = max(best, (long long)uses[j] << 32 | j);
        for (int offset = 16; offset > 0; offset /= 2) best = max(best, __shfl_xor_sync(ALL_LANES, best, offset));
        if (threadIdx.x % 32 == 0) hot[slot] = int(best);
    }
}
