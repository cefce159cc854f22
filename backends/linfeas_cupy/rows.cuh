// What the kernels share. It needs no header, since NVRTC has none.
//
// A pass over A finds a coefficient for each row, and adds that multiple of the row to `out` unless
// it is zero. Entries are widened to double as they are read.

constexpr int BLOCK = 128;  // threads; `_kernels.py` launches with the same number
#define RESIDENT_BLOCKS 4  // Allows 128 registers; left alone, ptxas spills to save a few.
constexpr unsigned ALL_LANES = 0xffffffffu;

enum Mode {
    SWEEP = 0,     // in: x. out: the gradient, n values, and then the sums.
    FORWARD = 1,   // in: x. out: A x.
    BACKWARD = 2,  // in: y. out: A^T y.
    ADD_FORWARD = 3,  // As FORWARD, but it adds to `out`. Only a CSR matrix has it.
};

// What is summed of each product of an entry and a factor.
enum Power {
    PLAIN = 0,
    SQUARED = 1,
    FLOORED = 2,  // As SQUARED, but only zero gives zero, so that an underflow shows.
};

#define EACH_VARIABLE \
    for (long long j = (long long)blockIdx.x * BLOCK + threadIdx.x; j < n; j += (long long)gridDim.x * BLOCK)

// What every pass takes after its matrix. `first` is the number of its first row, by which the
// vectors for rows are indexed. `squared` is a Power.
#define PASS_PARAMETERS \
    long long first, \
    long long rows, \
    long long columns, \
    int mode, \
    int squared, \
    const double *__restrict__ in, \
    double *__restrict__ out, \
    const double *__restrict__ lower, \
    const double *__restrict__ upper, \
    const double *__restrict__ inverse_norms, \
    const double *__restrict__ masses, \
    int has_masses, \
    float *__restrict__ excess, \
    const float *__restrict__ chosen_by, \
    double reach, \
    long long run, \
    int block_index, \
    int block_count, \
    double *__restrict__ safe_until, \
    const double *__restrict__ odometer, \
    int parity

#define ROWS_OF_PASS \
    Rows{lower, upper, inverse_norms, has_masses ? masses : nullptr, excess, chosen_by, safe_until, \
         reach, mode == SWEEP ? odometer[0] + sqrt(odometer[1 + parity]) : 0, run, block_index, block_count}

struct Rows {
    const double *lower, *upper, *inverse_norms;
    const double *masses;  // null if all are 1
    float *excess;         // each row's distance, or minus its slack, when it was last swept
    const float *chosen_by;
    double *safe_until;    // A row holds until x has travelled this far.
    double reach, travelled;
    long long run;
    int block_index, block_count;

    // Whether a sweep reads this row: it is in the block or the working set, and may be violated.
    __device__ __forceinline__ bool wanted(long long row) const {
        if (block_count > 1) return row / run % block_count == block_index;
        return !(chosen_by[row] < -reach) && !(travelled * (1 + 1e-9) < safe_until[row]);
    }
};

struct Sums {
    double squares = 0, mass = 0, count = 0, distance = 0, entries = 0;
};

// CuPy compiles with -ftz=true, under which a conversion would take a subnormal float for zero.
__device__ __forceinline__ double widened(double value) { return value; }
__device__ __forceinline__ double widened(float value) {
    const int bits = __float_as_int(value);
    if (bits & 0x7f800000) return value;
    return (bits < 0 ? -0x1p-149 : 0x1p-149) * (bits & 0x007fffff);
}

__device__ __forceinline__ double term(double entry, double factor, int squared) {
    const double product = entry * factor;
    if (squared == PLAIN) return product;
    const double square = product * product;
    return squared == FLOORED && square == 0 && product != 0 ? 0x1p-1022 : square;
}

// Gives every one of so many neighbouring threads their total. The whole warp must call it.
__device__ __forceinline__ double sum_over_lanes(double value, int lanes = 32) {
    for (int offset = lanes / 2; offset > 0; offset /= 2)
        value += __shfl_xor_sync(ALL_LANES, value, offset);
    return value;
}

// The same for up to a whole block, all of which must call it.
__device__ __forceinline__ double sum_over_threads(double value, int lanes) {
    __shared__ double of_warps[BLOCK / 32];
    value = sum_over_lanes(value, lanes < 32 ? lanes : 32);
    if (lanes <= 32) return value;
    __syncthreads();
    if (threadIdx.x % 32 == 0) of_warps[threadIdx.x / 32] = value;
    __syncthreads();
    return (of_warps[0] + of_warps[1]) + (of_warps[2] + of_warps[3]);
}

// Returns the row's coefficient in the gradient. If `counts`, notes its slack and adds it to `sums`.
__device__ __forceinline__ double violation(
    double activity, long long row, long long entries, const Rows &all, bool counts, Sums &sums
) {
    const double over = activity - all.upper[row], under = all.lower[row] - activity;
    const double scale = all.inverse_norms[row];
    const bool holds = over <= 0 && under <= 0;  // A NaN counts as violated, and spreads.
    const double past = (over > under ? over : under) * scale;
    if (counts) {
        sums.entries += entries;
        all.excess[row] = past;
        all.safe_until[row] = holds ? all.travelled - past * (1 - 1e-5) - 1e-12 * fabs(activity * scale) : 0;
    }
    if (holds) return 0;
    const double distance = over > 0 ? past : -past;
    const double mass = all.masses ? all.masses[row] : 1.0;
    if (counts) {
        const double infinity = __longlong_as_double(0x7ff0000000000000LL);
        sums.squares += mass * distance * distance;
        sums.mass += mass;
        sums.count += 1;
        sums.distance = fmax(sums.distance, distance == distance ? fabs(distance) : infinity);
    }
    return mass * distance * scale;
}

// Adds a warp's sums to the grid's. The whole warp must call it.
__device__ __forceinline__ void publish(Sums sums, double *totals) {
    sums.squares = sum_over_lanes(sums.squares);
    sums.mass = sum_over_lanes(sums.mass);
    sums.count = sum_over_lanes(sums.count);
    for (int offset = 16; offset > 0; offset /= 2)
        sums.distance = fmax(sums.distance, __shfl_xor_sync(ALL_LANES, sums.distance, offset));
    sums.entries = sum_over_lanes(sums.entries);
    if (threadIdx.x % 32 == 0 && sums.entries != 0) atomicAdd(totals + 4, sums.entries);
    if (threadIdx.x % 32 != 0 || sums.count == 0) return;
    atomicAdd(totals, sums.squares);
    atomicAdd(totals + 1, sums.mass);
    atomicAdd(totals + 2, sums.count);
    // Doubles that are not negative are ordered as their bits are.
    atomicMax(reinterpret_cast<unsigned long long *>(totals + 3),
              static_cast<unsigned long long>(__double_as_longlong(sums.distance)));
}

// Unlike fmax, this lets a NaN spread.
__device__ __forceinline__ double larger(double a, double b) { return a > b || a != a ? a : b; }

// The two reductions of a formula. The whole warp must call them.
__device__ __forceinline__ void publish_dot(double part, double *total) {
    part = sum_over_lanes(part);
    if (threadIdx.x % 32 == 0 && part != 0) atomicAdd(total, part);
}

__device__ __forceinline__ void publish_largest(double part, double *total) {
    for (int offset = 16; offset > 0; offset /= 2)
        part = larger(part, __shfl_xor_sync(ALL_LANES, part, offset));
    if (threadIdx.x % 32 == 0 && part != 0)
        atomicMax(reinterpret_cast<unsigned long long *>(total),
                  static_cast<unsigned long long>(__double_as_longlong(fabs(part))));
}
