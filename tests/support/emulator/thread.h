// What a translated kernel sees. It includes no header, which halves the time to compile one.

typedef unsigned char u8, b8;
typedef unsigned short u16, b16;
typedef unsigned int u32, b32;
typedef unsigned long long u64, b64;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef float f32;
typedef double f64;

// Why a kernel has returned. Unless it has exited, the next call resumes it.
enum { EXITED, AT_BARRIER, AT_SHUFFLE, READY };

typedef struct {
    u32 tid[3], ntid[3], ctaid[3], nctaid[3], laneid;
    int state, resume_at;
    u32 offered;       // this thread's value in a shuffle
    const u32 *warp;   // what all 32 offered
    char *shared;
    void *frame;       // the registers that live across a barrier or a shuffle
} Thread;

// Every register is a u64, and holds a float as its bits.
static inline f32 as_f32(u64 bits) { return (union { u32 bits; f32 value; }){bits}.value; }
static inline f64 as_f64(u64 bits) { return (union { u64 bits; f64 value; }){bits}.value; }
static inline u64 bits_f32(f32 value) { return (union { f32 value; u32 bits; }){value}.bits; }
static inline u64 bits_f64(f64 value) { return (union { f64 value; u64 bits; }){value}.bits; }

static inline f32 flushed(f32 value) {
    return __builtin_fabsf(value) < 0x1p-126f ? __builtin_copysignf(0, value) : value;
}

static inline u32 permuted_bytes(u64 bytes, u32 selectors) {
    u32 result = 0;
    for (int place = 0; place < 4; ++place) {
        const u32 selector = selectors >> 4 * place & 15, byte = bytes >> 8 * (selector & 7) & 255;
        result |= (selector & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * place;
    }
    return result;
}

enum { SHUFFLE_up, SHUFFLE_down, SHUFFLE_bfly, SHUFFLE_idx };

// The lane that a shuffle reads, or -1 if that is outside the thread's segment.
static inline int source_lane(int lane, int mode, u32 operand, u32 control) {
    const int segment = control >> 8 & 31, first = lane & segment;
    const int limit = first | (control & 31 & ~segment), b = operand & 31;
    if (mode == SHUFFLE_up) return lane - b >= limit ? lane - b : -1;
    const int source = mode == SHUFFLE_down ? lane + b : mode == SHUFFLE_bfly ? lane ^ b : first | (b & ~segment);
    return source <= limit ? source : -1;
}

// A test may count a module's atomic operations on one address.
void *watched;
long atomics_at_watched;
