// How the rows of a CSR matrix are dealt to threads. `layout.cu` makes the tables.
//
// Rows are sorted into classes by their length, as in cuSPARSE's and cuPDLPx's products. 2, 8, 32 or
// all 128 threads of a block share a row, so that each reads a like number of entries, and
// neighbours read neighbouring ones. `order` lists the rows class by class.
//
// The last class, LONG, would hold up a pass if one block took a row. Its rows are cut into pieces.
// A kernel of its own sums each piece beforehand, into `partial`.

[[maybe_unused]] constexpr int LONG = 4;
[[maybe_unused]] constexpr int CLASSES = 5;
[[maybe_unused]] constexpr int SLOTS = 1024;

#define CSR_PARAMETERS \
    const T *__restrict__ data, \
    const int *__restrict__ indices, \
    const int *__restrict__ indptr, \
    const int *__restrict__ order, \
    const int *__restrict__ class_starts, \
    const int *__restrict__ hot, \
    const int *__restrict__ first_pieces, \
    const int *__restrict__ pieces, \
    double *__restrict__ partial, \
    double *__restrict__ long_coefficients,
#define CSR_ARGUMENTS \
    data, indices, indptr, order, class_starts, hot, first_pieces, pieces, partial, long_coefficients

// `rank` counts the long rows, whose pieces start at `first_pieces[rank]`.
struct Piece {
    int rank, begin, stop;
};
__device__ __forceinline__ Piece piece_at(const int *pieces, int k) {
    return {pieces[3 * k], pieces[3 * k + 1], pieces[3 * k + 2]};
}
#define EACH_PIECE \
    for (int number = blockIdx.x; number < first_pieces[class_starts[CLASSES] - class_starts[LONG]]; number += gridDim.x)

// One thread's part in a row. `rank` is the row's place in its class.
struct Share {
    bool present, is_long;
    int row, rank, lane, lanes;
};

// The loop's bounds are the same for the whole block, so every thread reaches every sum in `work`.
template <typename Work>
__device__ __forceinline__ void for_each_row(const int *order, const int *class_starts, int last_class, Work work) {
    for (int kind = last_class; kind >= 0; --kind) {  // The longest rows go first.
        const int lanes = kind == LONG ? BLOCK : 2 << 2 * kind, at_once = BLOCK / lanes;
        const long long start = class_starts[kind], end = class_starts[kind + 1];
        for (long long base = start + (long long)blockIdx.x * at_once; base < end; base += (long long)gridDim.x * at_once) {
            const long long place = base + threadIdx.x / lanes;
            const bool present = place < end;
            work(Share{present, kind == LONG, present ? order[place] : 0, int(place - start), int(threadIdx.x % lanes), lanes});
        }
    }
}
