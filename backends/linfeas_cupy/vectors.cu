// The vector work of a descent iteration. Each kernel's threads stride over n variables.

constexpr int PAIRS = 12;  // rows of the quasi-Newton ring
// Where `secant` and `products` leave their sums, for the host to fetch at once.
enum Sum { SLOPE_BEFORE, SLOPE_AFTER, SY, YY, GG, XX, YPY, SG, PYG, WITH_PAIRS, OTHERS = WITH_PAIRS + PAIRS };
constexpr int COPIED = 5, SUMS = OTHERS + COPIED;

__device__ __forceinline__ void add_to(double *total, double value) {
    value = sum_over_threads(value, BLOCK);
    if (threadIdx.x == 0 && value != 0) atomicAdd(total, value);
}

// Before a sweep: clears its output, and measures how far x has moved since the last one.
// odometer[0] is the length of the path before that move. The other two take turns to sum its squares.
template <typename T>
__global__ void prepare(long long n, const T *x, T *last, T *out, int sums, T *odometer, int parity) {
    if (blockIdx.x == 0 && threadIdx.x == 0) {
        odometer[0] += sqrt(odometer[2 - parity]);
        odometer[2 - parity] = 0;
        for (int k = 0; k < sums; ++k) out[n + k] = 0;
    }
    double squares = 0;
    EACH_VARIABLE {
        squares += (x[j] - last[j]) * (x[j] - last[j]);
        last[j] = x[j], out[j] = 0;
    }
    add_to(odometer + 1 + parity, squares);
}

// Forms the direction, and takes a projected step along it.
template <typename T>
__global__ void advance(
    long long n, const T *lo, const T *hi, const T *x, const T *gradient, const T *start, const T *pairs,
    int used, double t, T *moved, T *s,
    double w0, double w1, double w2, double w3, double w4, double w5,
    double w6, double w7, double w8, double w9, double w10, double w11
) {
    const double weights[PAIRS] = {w0, w1, w2, w3, w4, w5, w6, w7, w8, w9, w10, w11};
    EACH_VARIABLE {
        double direction = start[j];
#pragma unroll
        for (int k = 0; k < PAIRS; ++k)
            if (k < used) direction += weights[k] * pairs[k * n + j];
        double value = x[j] + t * direction;
        value = value < lo[j] ? lo[j] : value > hi[j] ? hi[j] : value;
        if (x[j] == (gradient[j] > 0 ? lo[j] : hi[j])) value = x[j];
        moved[j] = value, s[j] = value - x[j];
    }
}

// Projects the new gradient, and sums what the step did to it. `sums` is clear; `next` is cleared.
template <typename T>
__global__ void secant(
    long long n, const T *lo, const T *hi, const T *s, const T *before, const T *x, const T *gradient,
    T *projected, T *y, T *sums, T *next
) {
    if (blockIdx.x == 0 && threadIdx.x < SUMS) next[threadIdx.x] = 0;
    double own[XX + 1] = {};
    EACH_VARIABLE {
        const double g = x[j] == (gradient[j] > 0 ? lo[j] : hi[j]) ? 0 : gradient[j];
        const double change = g - before[j];
        projected[j] = g, y[j] = change;
        own[SLOPE_BEFORE] += before[j] * s[j], own[SLOPE_AFTER] += gradient[j] * s[j];
        own[SY] += s[j] * change, own[YY] += change * change, own[GG] += g * g, own[XX] += x[j] * x[j];
    }
#pragma unroll
    for (int k = 0; k <= XX; ++k) add_to(sums + k, own[k]);
}

// Multiplies the pairs by the new gradient, and copies a few other scalars next to the sums.
template <typename T>
__global__ void products(
    long long n, const T *pairs, int used, const T *s, const T *y, const T *Py, const T *g, T *sums,
    const T *a, const T *b, const T *c, const T *d, const T *e
) {
    if (blockIdx.x == 0 && threadIdx.x == 0) {
        T *others = sums + OTHERS;
        others[0] = *a, others[1] = *b, others[2] = *c, others[3] = *d, others[4] = *e;
    }
    double own[3 + PAIRS] = {};
    EACH_VARIABLE {
        own[0] += y[j] * Py[j], own[1] += s[j] * g[j], own[2] += Py[j] * g[j];
#pragma unroll
        for (int k = 0; k < PAIRS; ++k)
            if (k < used) own[3 + k] += pairs[k * n + j] * g[j];
    }
#pragma unroll
    for (int k = 0; k < 3 + PAIRS; ++k)
        if (k < 3 + used) add_to(sums + YPY + k, own[k]);
}

template <typename T>
__global__ void store(long long n, T *pairs, int slot, const T *s, const T *Py) {
    EACH_VARIABLE pairs[2 * slot * n + j] = s[j], pairs[(2 * slot + 1) * n + j] = Py[j];
}

// Fixes the working set by the rows' present slacks, and counts it. Here n is the number of rows.
template <typename T>
__global__ void choose(long long n, const float *excess, float *chosen_by, double reach, T *counts, int parity) {
    if (blockIdx.x == 0 && threadIdx.x == 0) counts[1 - parity] = 0;
    double count = 0;
    EACH_VARIABLE chosen_by[j] = excess[j], count += !(excess[j] < -reach);
    add_to(counts + parity, count);
}

// The output function of SplitMix64 (Steele, Lea and Flood, 2014), which scrambles a counter.
__device__ __forceinline__ unsigned long long mixed(unsigned long long z) {
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ z >> 27) * 0x94d049bb133111ebULL;
    return z ^ z >> 31;
}

// Draws standard normal values by Box and Muller's transform, or else random signs.
template <typename T>
__global__ void draw(long long n, long long seed, int signs, T *out) {
    const unsigned long long golden = 0x9e3779b97f4a7c15ULL, start = mixed(golden * (seed + 1));
    EACH_VARIABLE {
        const unsigned long long bits = mixed(start + golden * j);
        const double radius = ((bits >> 32) + 0.5) * 0x1p-32, half_turns = (bits & 0xffffffff) * 0x1p-31;
        out[j] = signs ? (bits >> 63 ? -1.0 : 1.0) : sqrt(-2 * log(radius)) * cospi(half_turns);
    }
}

// Counts the subnormal float32 values among the lines of a matrix, `length` to a line.
template <typename T>
__global__ void count_subnormals(
    long long n, const float *values, long long length, long long line_stride, long long step, T *count
) {
    double own = 0;
    EACH_VARIABLE {
        const int bits = __float_as_int(values[j / length * line_stride + j % length * step]) & 0x7fffffff;
        own += 0 < bits && bits < 0x800000;
    }
    add_to(count, own);
}
