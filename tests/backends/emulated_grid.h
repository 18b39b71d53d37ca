// What our kernels use of CUDA, on one thread of the host.
//
// The threads of a team are coroutines, each of which runs until the next barrier. Their order is
// reversed from block to block, so a missing barrier gives a wrong result in one order or the other.

#include <ucontext.h>

#define __global__
#define __shared__ static
#define sqrtf __builtin_sqrtf
#define rsqrtf(x) (1.0f / __builtin_sqrtf(x))
#define fabsf __builtin_fabsf
#define copysignf __builtin_copysignf
#define truncf __builtin_truncf
#define __ffsll __builtin_ffsll
#define __float2ll_rn __builtin_llrintf
#define __syncwarp(mask) barrier(__LINE__)

static struct { unsigned x; } gridDim, blockDim, blockIdx, threadIdx;
static int __float_as_int(float x) { int n; __builtin_memcpy(&n, &x, 4); return n; }
static float __int_as_float(int n) { float x; __builtin_memcpy(&x, &n, 4); return x; }
static void atomicAdd(unsigned long long* sum, unsigned long long part) { *sum += part; }

enum { TEAM = 16 };
static void* places[TEAM + 1][5];  // where each thread goes on, and last the launch
static unsigned turn;

static __attribute__((noipa)) void resume(unsigned next) { __builtin_longjmp(places[next], 1); }

static __attribute__((noipa)) void barrier(int line) {
    static int awaited;
    unsigned own = turn;
    if (own == 0) awaited = line;
    if (awaited != line) __builtin_trap();  // the threads have taken different paths
    if (!__builtin_setjmp(places[own])) resume(turn = (own + 1) % TEAM);
}

template <class T> static T __shfl_xor_sync_(unsigned lane, T value, unsigned flipped) {
    static T values[TEAM];
    values[lane] = value;
    barrier(-1);
    value = values[lane ^ flipped];
    barrier(-2);
    return value;
}
#define __shfl_xor_sync(mask, value, flipped) __shfl_xor_sync_(lane, value, flipped)

static unsigned ballot(unsigned lane, bool vote) {
    static unsigned votes;
    votes = (votes & ~(1u << lane)) | vote << lane;
    barrier(-3);
    unsigned all = votes;
    barrier(-4);
    return all;
}
#define __ballot_sync(mask, vote) ballot(lane, vote)

static void (*call)(void*);
static void* closure;

static __attribute__((noipa)) void wait_for_launch(unsigned own) {
    if (!__builtin_setjmp(places[own])) resume(TEAM);
}

static void thread_of_team() {
    unsigned own = turn;
    wait_for_launch(own);
    for (blockIdx.x = gridDim.x - 1;; barrier(-6)) {
        threadIdx.x = blockIdx.x % 2 ? own : TEAM - 1 - own;
        call(closure);
        barrier(-5);
        if (own == TEAM - 1 && !blockIdx.x--) resume(TEAM);
    }
}

static __attribute__((noipa)) void enter(ucontext_t* context) {
    if (!__builtin_setjmp(places[TEAM])) context ? (void)setcontext(context) : resume(turn = 0);
}

// Blocks run backwards, since a device keeps no order.
template <class Kernel>
static void run_grid(unsigned blocks, unsigned threads, bool in_teams, Kernel kernel) {
    gridDim.x = blocks, blockDim.x = threads;
    if (!in_teams) {
        for (blockIdx.x = blocks; blockIdx.x--;)
            for (threadIdx.x = threads; threadIdx.x--;) kernel();
        return;
    }
    static char stacks[TEAM][1 << 16];
    if (threads != TEAM) __builtin_trap();
    closure = &kernel, call = [](void* each) { (*(Kernel*)each)(); };
    for (unsigned k = 0; k < TEAM; k++) {
        ucontext_t context;
        getcontext(&context);
        context.uc_stack = {stacks[k], 0, sizeof stacks[k]};
        makecontext(&context, thread_of_team, 0);
        turn = k, enter(&context);
    }
    enter(nullptr);
}
