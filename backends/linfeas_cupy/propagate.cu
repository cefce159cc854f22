// A round of bound propagation on a CSR matrix, all rows at once. `Propagator` has the notation.
//
// `imply` runs twice. First each side proposes bounds, and the tightest wins. Then each side that
// proposed a winner puts its name to it. `settle` moves the bounds.

using Key = unsigned long long;
constexpr int LANES = 8;

// Keys are ordered as their doubles are, and none is zero.
__device__ __forceinline__ Key key_of(double value) {
    const Key bits = __double_as_longlong(value);
    return bits >> 63 ? ~bits : bits | 1ULL << 63;
}

__device__ __forceinline__ Key *keys(long long *at) { return reinterpret_cast<Key *>(at); }

template <typename T>
__global__ void imply(
    const T *__restrict__ data,
    const int *__restrict__ indices,
    const int *__restrict__ indptr,
    long long count,
    const double *__restrict__ sides,
    const double *__restrict__ ends,
    double rounding,
    double far,
    double gain,
    int naming,
    long long *proposed,
    long long *named,
    double *refuted
) {
    const double infinity = __longlong_as_double(0x7ff0000000000000LL);
    const int lane = threadIdx.x % LANES;
    for (long long base = blockIdx.x * (BLOCK / LANES); base < count; base += gridDim.x * (BLOCK / LANES)) {
        const long long r = base + threadIdx.x / LANES;
        const bool wanted = r < count && sides[r] < infinity, up = r % 2;
        const int begin = wanted ? indptr[r / 2] : 0, stop = wanted ? indptr[r / 2 + 1] : 0;
        double total = 0, size = 0, open = 0;
        for (int k = begin + lane; k < stop; k += LANES) {
            const double a = widened(data[k]);
            const double least = a == 0 ? 0 : fabs(a) * ends[2LL * indices[k] + ((a < 0) == up)];
            if (least == -infinity) open += 1;
            else total += least, size += fabs(least);
        }
        total = sum_over_lanes(total, LANES), size = sum_over_lanes(size, LANES);
        open = sum_over_lanes(open, LANES);
        if (!wanted || open > 1) continue;
        const double slack = sides[r] - total + rounding * (size + fabs(sides[r]));
        if (open == 0 && slack < -far) {
            atomicMax(reinterpret_cast<Key *>(refuted), (Key)__double_as_longlong(r + 1.0));
            continue;
        }
        for (int k = begin + lane; k < stop; k += LANES) {
            const double a = fabs(widened(data[k]));
            const long long bound = 2LL * indices[k] + ((widened(data[k]) < 0) == up), other = bound ^ 1;
            const bool endless = ends[bound] == -infinity;
            if (a == 0 || open != endless || ends[bound] > -ends[other]) continue;
            const double implied = -slack / a - (endless ? 0 : ends[bound]);
            if (!((implied - ends[other]) * fmax(a, 1.0) > gain)) continue;
            if (!naming) atomicMax(keys(proposed) + other, key_of(implied));
            else if (keys(proposed)[other] == key_of(implied)) atomicMax(keys(named) + other, 2ULL * k + up + 1);
        }
    }
}

// A reason is twice the place of its entry, and 1 more for an upper side. Once a side has been
// refuted nothing moves, so that the reasons are those that it rested on.
template <typename T>
__global__ void settle(
    long long count,
    long long round,
    long long *proposed,
    long long *named,
    double *ends,
    long long *reasons,
    long long *times,
    const double *refuted,
    double *moved
) {
    double mine = 0;
    for (long long k = blockIdx.x * BLOCK + threadIdx.x; k < count; k += gridDim.x * BLOCK) {
        if (!named[k] || *refuted != 0) continue;
        const Key key = keys(proposed)[k];
        ends[k] = __longlong_as_double(key >> 63 ? key ^ 1ULL << 63 : ~key);
        reasons[k] = named[k] - 1, times[k] = round, proposed[k] = named[k] = 0, mine += 1;
    }
    publish_dot(mine, moved);
}
