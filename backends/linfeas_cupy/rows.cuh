// What the CSR and dense kernels share. It needs no header, since NVRTC has none.
//
// A kernel makes one pass over A. For each row it finds a coefficient, and adds that multiple of
// the row to `out` unless it is zero. Entries are widened to double as they are read.

constexpr int BLOCK = 128;  // threads; `_kernels.py` launches with the same number
constexpr int RESIDENT_BLOCKS = 6;  // Allows 80 registers; left alone, ptxas spills to save a few.
constexpr unsigned ALL_LANES = 0xffffffffu;

enum Mode {
    SWEEP = 0,     // in: x. out: the gradient, n values, and then the four sums.
    FORWARD = 1,   // in: x. out: A x.
    BACKWARD = 2,  // in: y. out: A^T y.
};

// What every pass takes after its matrix.
#define PASS_PARAMETERS \
    long long rows, \
    long long columns, \
    int mode, \
    const double *__restrict__ lower, \
    const double *__restrict__ upper, \
    const double *__restrict__ inverse_norms, \
    const double *__restrict__ masses, \
    int has_masses, \
    const double *__restrict__ in, \
    double *__restrict__ out

struct Sides {
    const double *lower, *upper, *inverse_norms;
    const double *masses;  // null if all are 1
};

struct Sums {
    double squares = 0, mass = 0, count = 0, distance = 0;
};

// Gives every one of LANES neighbouring threads their total. The whole warp must call it.
template <int LANES>
__device__ __forceinline__ double sum_over_lanes(double value) {
    for (int offset = LANES / 2; offset > 0; offset /= 2)
        value += __shfl_xor_sync(ALL_LANES, value, offset);
    return value;
}

// Returns the row's coefficient in the gradient, and counts the row in `sums` if `counts`.
__device__ __forceinline__ double violation(
    double activity, long long row, const Sides &sides, bool counts, Sums &sums
) {
    const double over = activity - sides.upper[row], under = sides.lower[row] - activity;
    if (over <= 0 && under <= 0) return 0;  // A NaN counts as violated, and spreads.
    const double scale = sides.inverse_norms[row];
    const double distance = (over > 0 ? over : -under) * scale;
    const double mass = sides.masses ? sides.masses[row] : 1.0;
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
    sums.squares = sum_over_lanes<32>(sums.squares);
    sums.mass = sum_over_lanes<32>(sums.mass);
    sums.count = sum_over_lanes<32>(sums.count);
    for (int offset = 16; offset > 0; offset /= 2)
        sums.distance = fmax(sums.distance, __shfl_xor_sync(ALL_LANES, sums.distance, offset));
    if (threadIdx.x % 32 != 0 || sums.count == 0) return;
    atomicAdd(totals, sums.squares);
    atomicAdd(totals + 1, sums.mass);
    atomicAdd(totals + 2, sums.count);
    // Doubles that are not negative are ordered as their bits are.
    atomicMax(reinterpret_cast<unsigned long long *>(totals + 3),
              static_cast<unsigned long long>(__double_as_longlong(sums.distance)));
}
