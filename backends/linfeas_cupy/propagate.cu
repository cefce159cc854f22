// A round of bound propagation on a CSR matrix, all rows at once. `Propagator` has the notation.
//
// `imply` runs twice. First each side proposes bounds, and the tightest wins. Then each side that
// proposed a winner puts its name to it. `settle` moves the bounds.
// If there are long rows, `sum_pieces` comes first.

using Key = unsigned long long;

// Keys are ordered as their doubles are, and none is zero.
__device__ __forceinline__ Key key_of(double value) {
    const Key bits = __double_as_longlong(value);
    return bits >> 63 ? ~bits : bits | 1ULL << 63;
}

__device__ __forceinline__ Key *keys(long long *at) { return reinterpret_cast<Key *>(at); }

// A side's least activity: the sum and the size of its finite terms, and how many are not finite.
struct Least {
    double total = 0, size = 0, open = 0;

    __device__ __forceinline__ void sum(int lanes) {
        total = sum_over_threads(total, lanes), size = sum_over_threads(size, lanes);
        open = sum_over_threads(open, lanes);
    }
};

template <typename T>
struct Implier {
    const T *data;
    const int *indices;
    const double *sides, *ends;
    double rounding, far, gain;
    int naming;
    long long *proposed, *named;
    double *refuted;

    __device__ __forceinline__ Least least(bool up, int begin, int stop, int lane, int lanes) const {
        Least found;
        for (long long k = begin + lane; k < stop; k += lanes) {
            const double a = widened(data[k]);
            const double term = a == 0 ? 0 : fabs(a) * ends[2LL * indices[k] + ((a < 0) == up)];
            if (isinf(term) && term < 0) found.open += 1;
            else found.total += term, found.size += fabs(term);
        }
        found.sum(lanes);
        return found;
    }

    // Proposes what side r implies for the variables of these entries.
    __device__ __forceinline__ void propose(long long r, Least least, int begin, int stop, int lane, int lanes) const {
        if (isinf(sides[r]) || least.open > 1) return;
        const bool up = r % 2;
        const double slack = sides[r] - least.total + rounding * (least.size + fabs(sides[r]));
        if (least.open == 0 && slack < -far) {
            if (lane == 0) atomicMax(reinterpret_cast<Key *>(refuted), (Key)__double_as_longlong(r + 1.0));
            return;
        }
        for (long long k = begin + lane; k < stop; k += lanes) {
            const double a = fabs(widened(data[k]));
            const long long bound = 2LL * indices[k] + ((widened(data[k]) < 0) == up), other = bound ^ 1;
            const bool endless = isinf(ends[bound]) && ends[bound] < 0;
            if (a == 0 || least.open != endless || ends[bound] > -ends[other]) continue;
            const double implied = -slack / a - (endless ? 0 : ends[bound]);
            if (!((implied - ends[other]) * fmax(a, 1.0) > gain)) continue;
            if (!naming) atomicMax(keys(proposed) + other, key_of(implied));
            else if (keys(proposed)[other] == key_of(implied)) atomicMax(keys(named) + other, 2ULL * k + up + 1);
        }
    }
};

template <typename T>
__global__ void sum_pieces(CSR_PARAMETERS const double *__restrict__ ends) {
    const Implier<T> implier{data, indices, nullptr, ends};
    EACH_PIECE for (int up = 0; up < 2; ++up) {
        const Piece piece = piece_at(pieces, number);
        const Least least = implier.least(up, piece.begin, piece.stop, threadIdx.x, BLOCK);
        if (threadIdx.x == 0) reinterpret_cast<Least *>(partial)[2 * number + up] = least;
    }
}

template <typename T>
__global__ void imply(
    CSR_PARAMETERS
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
    const Implier<T> implier{data, indices, sides, ends, rounding, far, gain, naming, proposed, named, refuted};
    EACH_PIECE for (int up = 0; up < 2; ++up) {
        const Piece piece = piece_at(pieces, number);
        Least least;
        for (int k = first_pieces[piece.rank] + threadIdx.x; k < first_pieces[piece.rank + 1]; k += BLOCK) {
            const Least part = reinterpret_cast<const Least *>(partial)[2 * k + up];
            least.total += part.total, least.size += part.size, least.open += part.open;
        }
        least.sum(BLOCK);
        const long long r = 2LL * order[class_starts[LONG] + piece.rank] + up;
        implier.propose(r, least, piece.begin, piece.stop, threadIdx.x, BLOCK);
    }
    for_each_row(order, class_starts, LONG - 1, [&](const Share share) {
        for (long long r = 2LL * share.row; r < 2LL * share.row + 2; ++r) {
            const bool wanted = share.present && !isinf(sides[r]);
            const int begin = wanted ? indptr[share.row] : 0, stop = wanted ? indptr[share.row + 1] : 0;
            const Least least = implier.least(r % 2, begin, stop, share.lane, share.lanes);
            if (wanted) implier.propose(r, least, begin, stop, share.lane, share.lanes);
        }
    });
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
