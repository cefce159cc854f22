// One pass over a CSR matrix, whose rows are dealt to threads as classes.cuh says.
//
// A column that many rows share would make them all add to one address. So each block sums the
// most used column of every residue modulo SLOTS, `hot`, in shared memory, and adds once.

// Multiplies each wanted row by `in` if the rule gathers, and adds to `out` the multiple of the
// row that the rule then gives. Every thread asks the rule, wanted or not.
// A long row's products are left to `gather_pieces` before, and to `scatter_pieces` after.
template <typename T, typename Rule>
__device__ __forceinline__ void over_rows(
    CSR_PARAMETERS
    long long first, int squared, const double *__restrict__ in, double *__restrict__ out, Rule &rule
) {
    __shared__ double hot_sums[SLOTS];
    __shared__ int hot_columns[SLOTS];
    for (int slot = threadIdx.x; slot < SLOTS; slot += BLOCK)
        hot_sums[slot] = 0, hot_columns[slot] = hot[slot];
    __syncthreads();
    for_each_row(order, class_starts, LONG, [&](const Share share) {
        const long long row = first + share.row;
        const int lane = share.lane, lanes = share.lanes;
        const bool wanted = share.present && rule.wanted(row);
        const unsigned begin = wanted ? indptr[share.row] : 0, stop = wanted ? indptr[share.row + 1] : 0;
        double activity = 0;
        if (rule.gathers()) {
            if (share.is_long)
                for (int k = first_pieces[share.rank] + lane; k < first_pieces[share.rank + 1]; k += lanes)
                    activity += partial[k];
            else
#pragma unroll 4
                for (unsigned k = begin + lane; k < stop; k += lanes)
                    activity += term(widened(data[k]), in[indices[k]], squared);
            activity = sum_over_threads(activity, lanes);
        }
        const double coefficient = rule.coefficient(wanted, row, activity, stop - begin, lane, lanes);
        if (share.is_long) {
            if (lane == 0) long_coefficients[share.rank] = coefficient;
        } else if (coefficient != 0)
            for (unsigned k = begin + lane; k < stop; k += lanes) {
                const int j = indices[k];
                const double value = term(widened(data[k]), coefficient, squared);
                if (hot_columns[j % SLOTS] == j) atomicAdd(hot_sums + j % SLOTS, value);
                else atomicAdd(out + j, value);
            }
    });
    __syncthreads();
    for (int slot = threadIdx.x; slot < SLOTS; slot += BLOCK)
        if (hot_sums[slot] != 0) atomicAdd(out + hot_columns[slot], hot_sums[slot]);
}

template <typename T>
__global__ void gather_pieces(CSR_PARAMETERS int squared, const double *__restrict__ in) {
    EACH_PIECE {
        const Piece piece = piece_at(pieces, number);
        double sum = 0;
#pragma unroll 4
        for (unsigned k = piece.begin + threadIdx.x; k < piece.stop; k += BLOCK)
            sum += term(widened(data[k]), in[indices[k]], squared);
        sum = sum_over_threads(sum, BLOCK);
        if (threadIdx.x == 0) partial[number] = sum;
    }
}

template <typename T>
__global__ void scatter_pieces(CSR_PARAMETERS int squared, double *__restrict__ out) {
    EACH_PIECE {
        const Piece piece = piece_at(pieces, number);
        const double coefficient = long_coefficients[piece.rank];
        for (unsigned k = piece.begin + threadIdx.x; coefficient != 0 && k < piece.stop; k += BLOCK)
            atomicAdd(out + indices[k], term(widened(data[k]), coefficient, squared));
    }
}

struct ByMode {
    int mode;
    const double *in;
    double *out;
    Rows all;
    Sums sums;

    __device__ __forceinline__ bool gathers() const { return mode != BACKWARD; }
    __device__ __forceinline__ bool wanted(long long row) const { return mode != SWEEP || all.wanted(row); }
    __device__ __forceinline__ double coefficient(
        bool wanted, long long row, double activity, unsigned entries, int lane, int
    ) {
        if (!wanted) return 0;
        if (mode == BACKWARD) return in[row];
        if (mode == SWEEP) return violation(activity, row, entries, all, lane == 0, sums);
        if (lane == 0) out[row] = mode == ADD_FORWARD ? out[row] + activity : activity;
        return 0;
    }
};

template <typename T>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) csr_pass(
    CSR_PARAMETERS
    PASS_PARAMETERS
) {
    ByMode rule{mode, in, out, ROWS_OF_PASS, Sums{}};
    over_rows(CSR_ARGUMENTS, first, squared, in, out, rule);
    if (mode == SWEEP) publish(rule.sums, out + columns);
}

// The dual step of PDHG, as `proximal_dual` has it. A term that is absent is null.
struct DualStep {
    const double *lower, *upper, *steps, *softness, *prices, *lower_rates, *upper_rates, *y0;
    double *y, *reflections;  // If the reflections are stored, no row is added.
    double t, scale, weight, pull;

    __device__ __forceinline__ bool gathers() const { return true; }
    __device__ __forceinline__ bool wanted(long long) const { return true; }
    // One thread changes the row's y, and tells the others.
    __device__ __forceinline__ double coefficient(
        bool wanted, long long i, double activity, unsigned, int lane, int lanes
    ) {
        double reflected = 0;
        if (wanted && lane == 0) {
            const double sigma = scale * steps[i];
            double under = activity - lower[i], over = activity - upper[i];
            if (upper_rates) under -= t * lower_rates[i], over += t * upper_rates[i];
            double next = fmax(y[i] + sigma * over, 0.0) + fmin(y[i] + sigma * under, 0.0);
            if (softness) next /= 1 + sigma * softness[i];
            if (prices) next = fmin(fmax(next, -prices[i]), prices[i]);
            if (upper_rates) pull += next * (next > 0 ? upper_rates[i] : -lower_rates[i]);
            reflected = 2 * next - y[i];
            y[i] = y0[i] + weight * (reflected - y0[i]);
            if (reflections) reflections[i] = reflected;
        }
        return reflections ? 0 : sum_over_threads(reflected, lanes);
    }
};

// The bits of `terms` say whether there are softness, prices, rates and a place for the reflections.
template <typename T>
__global__ void __launch_bounds__(BLOCK, RESIDENT_BLOCKS) csr_dual(
    CSR_PARAMETERS
    long long first,
    const double *lower,
    const double *upper,
    const double *steps,
    const double *softness,
    const double *prices,
    const double *lower_rates,
    const double *upper_rates,
    int terms,
    const double *x,
    const double *t,
    double *y,
    double *reflections,
    const double *y0,
    double scale,
    double weight,
    double *out,
    double *pull
) {
    DualStep rule{lower, upper, steps, terms & 1 ? softness : nullptr, terms & 2 ? prices : nullptr,
                  lower_rates, terms & 4 ? upper_rates : nullptr, y0, y,
                  terms & 8 ? reflections : nullptr, *t, scale, weight, 0};
    over_rows(CSR_ARGUMENTS, first, 0, x, out, rule);
    publish_dot(rule.pull, pull);
}
