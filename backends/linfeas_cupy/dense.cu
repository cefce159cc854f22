// One pass over a dense matrix. `rows.cuh` is put before this file.
//
// A block takes a tile of rows. First LANES neighbouring threads share each row (one thread, if
// the matrix is stored by columns) and leave its coefficient in shared memory. Then each thread
// takes a column and sums the rows that count, so that a tile costs one atomic add a column.

template <typename T, int LANES>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) dense_pass(
    const T *__restrict__ data,
    long long row_stride,
    long long column_stride,
    PASS_PARAMETERS
) {
    constexpr int ROWS_AT_ONCE = BLOCK / LANES;
    constexpr int TILE = ROWS_AT_ONCE > 32 ? ROWS_AT_ONCE : 32;
    __shared__ double coefficients[TILE];
    const int lane = threadIdx.x % LANES;
    const Sides sides{lower, upper, inverse_norms, has_masses ? masses : nullptr};
    Sums sums;
    for (long long first = (long long)blockIdx.x * TILE; first < rows;
         first += (long long)gridDim.x * TILE) {
#pragma unroll 1
        for (int k = threadIdx.x / LANES; k < TILE; k += ROWS_AT_ONCE) {
            const long long row = first + k;
            const bool exists = row < rows;
            double coefficient = 0;
            if (mode == BACKWARD) {
                if (exists) coefficient = in[row];
            } else {
                double activity = 0;
#pragma unroll 4
                for (long long j = lane; exists && j < columns; j += LANES)
                    activity += data[row * row_stride + j * column_stride] * in[j];
                activity = sum_over_lanes<LANES>(activity);
                if (exists && mode == SWEEP)
                    coefficient = violation(activity, row, sides, lane == 0, sums);
                if (exists && mode == FORWARD && lane == 0) out[row] = activity;
            }
            if (lane == 0) coefficients[k] = coefficient;
        }
        __syncthreads();
#pragma unroll 1
        for (long long j = threadIdx.x; mode != FORWARD && j < columns; j += BLOCK) {
            double total = 0;
#pragma unroll 4
            for (int k = 0; k < TILE; ++k)
                if (coefficients[k] != 0)
                    total += coefficients[k] * data[(first + k) * row_stride + j * column_stride];
            if (total != 0) atomicAdd(out + j, total);
        }
        __syncthreads();
    }
    if (mode == SWEEP) publish(sums, out + columns);
}
