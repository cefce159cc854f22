// One pass over a CSR matrix. `rows.cuh` is put before this file.
//
// LANES neighbouring threads share a row and read neighbouring entries, so reads are coalesced.

template <typename T, int LANES>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) csr_pass(
    const T *__restrict__ data,
    const int *__restrict__ indices,
    const int *__restrict__ indptr,
    PASS_PARAMETERS
) {
    constexpr int ROWS_AT_ONCE = BLOCK / LANES;
    const int lane = threadIdx.x % LANES;
    const Sides sides{lower, upper, inverse_norms, has_masses ? masses : nullptr};
    Sums sums;
    // The loop's bounds are the same for the whole block, so every thread reaches every shuffle.
    for (long long first = (long long)blockIdx.x * ROWS_AT_ONCE; first < rows;
         first += (long long)gridDim.x * ROWS_AT_ONCE) {
        const long long row = first + threadIdx.x / LANES;
        const bool exists = row < rows;
        const unsigned start = exists ? indptr[row] + lane : 0, stop = exists ? indptr[row + 1] : 0;
        double coefficient = 0;
        if (mode == BACKWARD) {
            if (exists) coefficient = in[row];
        } else {
            double activity = 0;
#pragma unroll 4
            for (unsigned k = start; k < stop; k += LANES) activity += data[k] * in[indices[k]];
            activity = sum_over_lanes<LANES>(activity);
            if (exists && mode == SWEEP) coefficient = violation(activity, row, sides, lane == 0, sums);
            if (exists && mode == FORWARD && lane == 0) out[row] = activity;
        }
        if (coefficient != 0)
#pragma unroll 4
            for (unsigned k = start; k < stop; k += LANES)
                atomicAdd(out + indices[k], coefficient * data[k]);
    }
    if (mode == SWEEP) publish(sums, out + columns);
}
