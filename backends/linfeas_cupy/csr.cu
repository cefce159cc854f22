// One pass over a CSR matrix.
//
// Rows are sorted into classes by their length, as in cuSPARSE's and cuPDLPx's products. 2, 8, 32 or
// all 128 threads of a block share a row, so that each reads a like number of entries, and
// neighbours read neighbouring ones. `order` lists the rows class by class.
//
// A column that many rows share would make them all add to one address. So each block sums the
// most used column of every residue modulo SLOTS, `hot`, in shared memory, and adds once.

constexpr int CLASSES = 4, SLOTS = 1024;

template <typename T>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) csr_pass(
    const T *__restrict__ data,
    const int *__restrict__ indices,
    const int *__restrict__ indptr,
    const int *__restrict__ order,
    const int *__restrict__ class_starts,
    const int *__restrict__ hot,
    PASS_PARAMETERS
) {
    __shared__ double hot_sums[SLOTS];
    __shared__ int hot_columns[SLOTS];
    const Rows all = ROWS_OF_PASS;
    Sums sums;
    for (int slot = threadIdx.x; slot < SLOTS; slot += BLOCK)
        hot_sums[slot] = 0, hot_columns[slot] = hot[slot];
    __syncthreads();
    for (int kind = CLASSES - 1; kind >= 0; --kind) {  // The longest rows go first.
        const int lanes = 2 << 2 * kind, at_once = BLOCK / lanes, lane = threadIdx.x % lanes;
        const long long end = class_starts[kind + 1];
        // The loop's bounds are the same for the whole block, so every thread reaches every sum.
        for (long long base = class_starts[kind] + (long long)blockIdx.x * at_once; base < end;
             base += (long long)gridDim.x * at_once) {
            const long long place = base + threadIdx.x / lanes;
            const int local = place < end ? order[place] : 0;
            const long long row = first + local;
            const bool wanted = place < end && (mode != SWEEP || all.wanted(row));
            const unsigned begin = wanted ? indptr[local] : 0, stop = wanted ? indptr[local + 1] : 0;
            double coefficient = 0;
            if (mode == BACKWARD) {
                if (wanted) coefficient = in[row];
            } else {
                double activity = 0;
#pragma unroll 4
                for (unsigned k = begin + lane; k < stop; k += lanes)
                    activity += term(widened(data[k]), in[indices[k]], squared);
                activity = sum_over_threads(activity, lanes);
                if (wanted && mode == SWEEP)
                    coefficient = violation(activity, row, stop - begin, all, lane == 0, sums);
                if (wanted && mode == FORWARD && lane == 0) out[row] = activity;
            }
            if (coefficient != 0)
                for (unsigned k = begin + lane; k < stop; k += lanes) {
                    const int j = indices[k];
                    const double value = term(widened(data[k]), coefficient, squared);
                    if (hot_columns[j % SLOTS] == j) atomicAdd(hot_sums + j % SLOTS, value);
                    else atomicAdd(out + j, value);
                }
        }
    }
    __syncthreads();
    for (int slot = threadIdx.x; slot < SLOTS; slot += BLOCK)
        if (hot_sums[slot] != 0) atomicAdd(out + hot_columns[slot], hot_sums[slot]);
    if (mode == SWEEP) publish(sums, out + columns);
}
