// Runs a block with one fiber for each CUDA thread, and the blocks of a grid one after another.
//
// A warp runs as far as it can before the next one starts, in rising or in falling order, which is
// as unfair as a schedule gets. ThreadSanitizer is told of barriers alone: not even a shuffle
// orders memory. This file is never instrumented.
#include <ucontext.h>

#include <cstdio>
#include <cstdlib>
#include <memory>
#include <vector>

#include "cuda_on_host.hpp"

#ifdef SANITIZE_thread
#include <sanitizer/tsan_interface.h>
#endif
#ifdef SANITIZE_address
#include <sanitizer/asan_interface.h>
#endif

constexpr std::size_t SHARED_BYTES = 48 * 1024, STACK_BYTES = 128 * 1024;
constexpr unsigned WARP = 32;
alignas(16) double block_memory[SHARED_BYTES / 8];

namespace emulator {
namespace {

#if defined(__x86_64__) && defined(__linux__)
// swapcontext makes a system call, which is a hundred times the cost of this.
struct Context {
    void *stack_pointer;
};
extern "C" void swap_stacks(Context *from, Context *to);
asm(".text\n swap_stacks:\n"
    "push %rbx\n push %rbp\n push %r12\n push %r13\n push %r14\n push %r15\n"
    "mov %rsp, (%rdi)\n mov (%rsi), %rsp\n"
    "pop %r15\n pop %r14\n pop %r13\n pop %r12\n pop %rbp\n pop %rbx\n pop %rax\n jmp *%rax\n");

void prepare(Context &context, char *stack, void (*entry)()) {
    void **top = reinterpret_cast<void **>(stack + STACK_BYTES);
    top[-1] = nullptr;
    top[-2] = reinterpret_cast<void *>(entry);
    context.stack_pointer = top - 8;
}
#else
using Context = ucontext_t;
void swap_stacks(Context *from, Context *to) { swapcontext(from, to); }

void prepare(Context &context, char *stack, void (*entry)()) {
    getcontext(&context);
    context.uc_stack.ss_sp = stack;
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, entry, 0);
}
#endif

enum Wait { NOTHING, SHUFFLE, BARRIER, FINISHED };

struct Fiber {
    Context context;
    char *stack = nullptr;
    void *watcher = nullptr;
    Wait wait;
    unsigned long long given, taken;
    int distance;
};

Fiber fibers[1024], host;
unsigned thread, block, threads;
long long barriers;
char *const *arguments;
char meetings[2], block_start, block_end;  // addresses that ThreadSanitizer synchronises on

void announce([[maybe_unused]] void *address) {
#ifdef SANITIZE_thread
    __tsan_release(address);
#endif
}

void hear([[maybe_unused]] void *address) {
#ifdef SANITIZE_thread
    __tsan_acquire(address);
#endif
}

void pass(Fiber &from, Fiber &to) {
#ifdef SANITIZE_thread
    __tsan_switch_to_fiber(to.watcher, __tsan_switch_to_fiber_no_sync);
#endif
    swap_stacks(&from.context, &to.context);
}

void wait_for(Wait wait) {
    fibers[thread].wait = wait;
    pass(fibers[thread], host);
}

void live() {
    for (;;) {
        hear(&block_start);
        kernel.call(arguments);
        announce(&block_end);
        wait_for(FINISHED);
    }
}

// Returns what the whole warp is then waiting for, or NOTHING if its threads disagree.
Wait run_warp(unsigned first, bool falling) {
    Fiber *lanes = fibers + first;
    for (;;) {
        for (unsigned i = 0; i < WARP; ++i) {
            thread = first + (falling ? WARP - 1 - i : i);
            pass(host, fibers[thread]);
        }
        for (unsigned i = 0; i < WARP; ++i) {
            if (lanes[i].wait != lanes[0].wait) return NOTHING;
        }
        if (lanes[0].wait != SHUFFLE) return lanes[0].wait;
        for (unsigned i = 0; i < WARP; ++i) {
            if (unsigned(lanes[i].distance) >= WARP) return NOTHING;
            lanes[i].taken = lanes[i ^ lanes[i].distance].given;
        }
    }
}

bool run_block(bool falling) {
    const unsigned warps = threads / WARP;
    for (;; ++barriers) {
        const Wait wait = run_warp(falling ? threads - WARP : 0, falling);
        for (unsigned i = 1; i < warps; ++i) {
            if (run_warp(WARP * (falling ? warps - 1 - i : i), falling) != wait) return false;
        }
        if (wait != BARRIER) return wait == FINISHED;
    }
}

}  // namespace

Dimension thread_index() { return {thread}; }
Dimension block_index() { return {block}; }

void barrier() {
    char *meeting = meetings + barriers % 2;
    announce(meeting);
    wait_for(BARRIER);
    hear(meeting);
}

unsigned long long exchange(unsigned long long bits, int distance) {
    Fiber &own = fibers[thread];
    own.given = bits, own.distance = distance;
    wait_for(SHUFFLE);
    return own.taken;
}

extern "C" int parameter_count() { return kernel.are_records ? kernel.count : -1; }
extern "C" int parameter_size(int i) { return int(kernel.sizes[i]); }

// Returns the barriers passed, -1 if threads diverged at one, and -2 if shared memory overflowed.
extern "C" long long launch(unsigned blocks, unsigned block_threads, std::size_t shared_bytes,
                            bool falling, char *const *launch_arguments) {
    threads = block_threads, arguments = launch_arguments, barriers = 0;
    for (unsigned i = 0; i < threads; ++i) {
        if (!fibers[i].stack) fibers[i].stack = static_cast<char *>(std::malloc(STACK_BYTES));
        prepare(fibers[i].context, fibers[i].stack, live);
#ifdef SANITIZE_thread
        host.watcher = __tsan_get_current_fiber();
        fibers[i].watcher = __tsan_create_fiber(0);
#endif
    }
    volatile unsigned char *shared = reinterpret_cast<unsigned char *>(block_memory);
    for (unsigned i = 0; i < blocks; ++i) {
        block = falling ? blocks - 1 - i : i;
        for (std::size_t byte = 0; byte < SHARED_BYTES; ++byte) shared[byte] = 0xff;  // NaN
#ifdef SANITIZE_address
        __asan_poison_memory_region(const_cast<unsigned char *>(shared) + shared_bytes,
                                    SHARED_BYTES - shared_bytes);
#endif
        announce(&block_start);
        if (!run_block(falling)) return -1;
        hear(&block_end);
        for (std::size_t byte = shared_bytes; byte < SHARED_BYTES; ++byte) {
            if (shared[byte] != 0xff) return -2;
        }
    }
    return barriers;
}

}  // namespace emulator
