// Runs any formula from a list of its steps, so that one which is seldom used needs no compiling.
// `_interpreter.py` writes the list. Step k leaves its value in v[k]; a truth value is 0 or 1.

constexpr int MOST_STEPS = 256, MOST_WORDS = 64;

enum Operation {
    CONSTANT, NUMBER, SCALAR, VECTOR, TAKE, PICK, STORE, DOT, LARGEST,
    ADD, SUB, MUL, TRUEDIV, AND, OR, LT, LE, GT, GE, EQ, NE, NEG, ABS, SQRT, WHERE, MAXIMUM, MINIMUM
};

// A word for each argument and result: a number's bits, or an address.
struct Words {
    long long at[MOST_WORDS];
};

__device__ __forceinline__ double computed(int operation, double a, double b, double c) {
    switch (operation) {
        case ADD: return a + b;
        case SUB: return a - b;
        case MUL: return a * b;
        case TRUEDIV: return a / b;
        case AND: return a != 0 && b != 0;
        case OR: return a != 0 || b != 0;
        case LT: return a < b;
        case LE: return a <= b;
        case GT: return a > b;
        case GE: return a >= b;
        case EQ: return a == b;
        case NE: return a != b;
        case NEG: return -a;
        case ABS: return fabs(a);
        case SQRT: return sqrt(a);
        case WHERE: return a != 0 ? b : c;
        case MAXIMUM: return larger(a, b);
        default: return -larger(-a, -b);
    }
}

// A step is its operation and three operands, which number steps or words.
template <typename T>
__global__ void interpret(long long n, const int *__restrict__ steps, int count, Words given) {
    __shared__ long long words[MOST_WORDS];
    if (threadIdx.x == 0) {
#pragma unroll
        for (int k = 0; k < MOST_WORDS; ++k) words[k] = given.at[k];
    }
    __syncthreads();
    const auto values = [&](int word) { return reinterpret_cast<T *>(words[word]); };
    T v[MOST_STEPS];
    for (int k = 0; k < count; ++k) v[k] = 0;
    EACH_VARIABLE for (int k = 0; k < count; ++k) {
        const int operation = steps[4 * k], a = steps[4 * k + 1], b = steps[4 * k + 2], c = steps[4 * k + 3];
        if (operation > LARGEST) v[k] = computed(operation, v[a], v[b], v[c]);
        else if (operation == VECTOR) v[k] = values(a)[j];
        else if (operation == CONSTANT) v[k] = __hiloint2double(b, a);
        else if (operation == NUMBER) v[k] = __longlong_as_double(words[a]);
        else if (operation == SCALAR) v[k] = *values(a);
        else if (operation == DOT) v[k] += v[a] * v[b];
        else if (operation == LARGEST) v[k] = larger(v[k], v[a]);
        else if (operation == STORE) {
            if (!c) values(b)[j] = v[a];
        } else {
            const long long place = reinterpret_cast<const long long *>(words[b])[j];
            v[k] = operation == TAKE ? values(a)[place] : place ? values(a)[place - 1] : 0;
        }
    }
    // The last operand of a store says if it is of a reduction.
    for (int k = 0; k < count; ++k) {
        const int a = steps[4 * k + 1], b = steps[4 * k + 2];
        if (steps[4 * k] != STORE || !steps[4 * k + 3]) continue;
        if (steps[4 * a] == DOT) publish_dot(v[a], values(b));
        else publish_largest(v[a], values(b));
    }
}
