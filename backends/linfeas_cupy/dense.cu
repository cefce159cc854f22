// Passes over a dense matrix, which always read along its stride.

// For a tall matrix stored by rows, the whole pass in one kernel. A block takes a tile of rows. First
// `lanes` neighbouring threads share each row and leave its coefficient in shared memory. Then each
// thread takes a column and sums the rows that count, so that a tile costs one atomic add a column.
template <typename T>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) dense_pass(
    const T *__restrict__ data,
    long long row_stride,
    long long column_stride,
    int lanes,
    PASS_PARAMETERS
) {
    __shared__ double coefficients[BLOCK];
    const int at_once = BLOCK / lanes, tile = at_once > 32 ? at_once : 32, lane = threadIdx.x % lanes;
    const Rows all = ROWS_OF_PASS;
    Sums sums;
    for (long long top = (long long)blockIdx.x * tile; top < rows; top += (long long)gridDim.x * tile) {
#pragma unroll 1
        for (int k = threadIdx.x / lanes; k < tile; k += at_once) {
            const long long row = top + k;
            const bool wanted = row < rows && (mode != SWEEP || all.wanted(row));
            double coefficient = 0;
            if (mode == BACKWARD) {
                if (wanted) coefficient = in[row];
            } else {
                double activity = 0;
#pragma unroll 4
                for (long long j = lane; wanted && j < columns; j += lanes)
                    activity += term(widened(data[row * row_stride + j * column_stride]), in[j], squared);
                activity = sum_over_lanes(activity, lanes);
                if (wanted && mode == SWEEP)
                    coefficient = violation(activity, row, columns, all, lane == 0, sums);
                if (wanted && mode == FORWARD && lane == 0) out[row] = activity;
            }
            if (lane == 0) coefficients[k] = coefficient;
        }
        __syncthreads();
#pragma unroll 1
        for (long long j = threadIdx.x; mode != FORWARD && j < columns; j += BLOCK) {
            double total = 0;
#pragma unroll 4
            for (int k = 0; k < tile; ++k)
                if (coefficients[k] != 0) {
                    const double entry = widened(data[(top + k) * row_stride + j * column_stride]);
                    total += term(entry, coefficients[k], squared);
                }
            if (total != 0) atomicAdd(out + j, total);
        }
        __syncthreads();
    }
    if (mode == SWEEP) publish(sums, out + columns);
}

// A wide matrix has too few rows to fill the device, and one stored by columns would be read across
// its stride. So these are cut both ways into pieces, and a product is one kernel that adds to `out`.
// A *line* is a row or a column, whichever lies along the stride.
//
// FORWARD and BACKWARD are as above. SWEEP gives A x for the rows that are wanted; `judge` then turns
// that into coefficients, and BACKWARD into the gradient.
constexpr int ALONG = 2048, ACROSS = 64;  // a piece's length, and its lines

template <typename T>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) dense_pieces(
    const T *__restrict__ data,
    long long line_stride,
    long long step,
    int lines_are_rows,
    PASS_PARAMETERS
) {
    const long long lines = lines_are_rows ? rows : columns, length = lines_are_rows ? columns : rows;
    const Rows all = ROWS_OF_PASS;
    const auto used = [&](long long row) {
        return mode == SWEEP ? all.wanted(row) : mode == FORWARD || in[row] != 0;
    };
    if ((mode == BACKWARD) != (lines_are_rows != 0)) {  // A warp multiplies part of a line by `in`.
        const long long parts = (length + ALONG - 1) / ALONG, warps = (long long)gridDim.x * (BLOCK / 32);
        for (long long piece = blockIdx.x * (BLOCK / 32) + threadIdx.x / 32; piece < lines * parts; piece += warps) {
            const long long line = piece / parts, begin = piece % parts * ALONG;
            const long long end = lines_are_rows && !used(line) ? 0 : begin + ALONG < length ? begin + ALONG : length;
            double total = 0;
#pragma unroll 4
            for (long long k = begin + threadIdx.x % 32; k < end; k += 32)
                if (lines_are_rows || used(k))
                    total += term(widened(data[line * line_stride + k * step]), in[k], squared);
            total = sum_over_lanes(total);
            if (threadIdx.x % 32 == 0 && total != 0) atomicAdd(out + line, total);
        }
        return;
    }
    // A thread sums one position of several lines, each times its value in `in`.
    const long long parts = (length + BLOCK - 1) / BLOCK, groups = (lines + ACROSS - 1) / ACROSS;
    for (long long piece = blockIdx.x; piece < parts * groups; piece += gridDim.x) {
        const long long k = piece % parts * BLOCK + threadIdx.x, begin = piece / parts * ACROSS;
        if (k >= length || (!lines_are_rows && !used(k))) continue;
        double total = 0;
#pragma unroll 4
        for (long long line = begin; line < lines && line < begin + ACROSS; ++line)
            if (!lines_are_rows || used(line))
                total += term(widened(data[line * line_stride + k * step]), in[line], squared);
        if (total != 0) atomicAdd(out + k, total);
    }
}

// Turns the activities into coefficients, and clears them for the next sweep. `out` gets the sums.
template <typename T>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) judge(
    T *__restrict__ activities,
    T *__restrict__ coefficients,
    PASS_PARAMETERS
) {
    const Rows all = ROWS_OF_PASS;
    Sums sums;
    for (long long row = (long long)blockIdx.x * BLOCK + threadIdx.x; row < rows; row += (long long)gridDim.x * BLOCK) {
        coefficients[row] = all.wanted(row) ? violation(activities[row], row, columns, all, true, sums) : 0;
        activities[row] = 0;
    }
    publish(sums, out + columns);
}
