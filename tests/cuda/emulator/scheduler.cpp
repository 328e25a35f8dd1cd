// Runs a grid with one fiber for each CUDA thread. Some blocks are resident at once, and take
// turns from barrier to barrier.
//
// A warp runs as far as it can before the next one starts, in rising or in falling order, which is
// as unfair as a schedule gets. ThreadSanitizer is told only of barriers, and of atomics between
// two fences: not even a shuffle orders memory. This file is never instrumented.
#include <ucontext.h>

#include <algorithm>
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
constexpr unsigned WARP = 32, MOST_RESIDENT = 128;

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
    bool has_fenced;
    void *last_atomic;
};

// A place for one block at a time.
struct Place {
    Fiber fibers[1024];
    alignas(16) double shared[SHARED_BYTES / 8];
    unsigned block;
    bool is_busy;
    long long barriers;
    char meetings[2], end;  // addresses that ThreadSanitizer synchronises on
};

Place places[MOST_RESIDENT], *place;
Fiber host;
unsigned thread, threads;
char *const *arguments;
char grid_start;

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
    place->fibers[thread].wait = wait;
    pass(place->fibers[thread], host);
}

void live() {
    for (;;) {
        hear(&grid_start);
        hear(place->meetings + (place->barriers + 1) % 2);  // the end of the block before
        kernel.call(arguments);
        announce(&place->end);
        announce(place->meetings + place->barriers % 2);
        wait_for(FINISHED);
    }
}

// Returns what the whole warp is then waiting for, or NOTHING if its threads disagree.
Wait run_warp(unsigned first, bool falling) {
    Fiber *lanes = place->fibers + first;
    for (;;) {
        for (unsigned i = 0; i < WARP; ++i) {
            thread = first + (falling ? WARP - 1 - i : i);
            pass(host, place->fibers[thread]);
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

// To the block's next barrier or its end. NOTHING if its threads disagree.
Wait run_block(bool falling) {
    const unsigned warps = threads / WARP;
    const Wait wait = run_warp(falling ? threads - WARP : 0, falling);
    for (unsigned i = 1; i < warps; ++i) {
        if (run_warp(WARP * (falling ? warps - 1 - i : i), falling) != wait) return NOTHING;
    }
    ++place->barriers;
    return wait;
}

volatile unsigned char *shared_bytes_of(Place &own) {
    return reinterpret_cast<unsigned char *>(own.shared);
}

void start_block(unsigned block, [[maybe_unused]] std::size_t shared_bytes) {
    place->block = block, place->is_busy = true;
    for (std::size_t byte = 0; byte < SHARED_BYTES; ++byte)
        shared_bytes_of(*place)[byte] = 0xff;  // NaN
#ifdef SANITIZE_address
    __asan_poison_memory_region(reinterpret_cast<char *>(place->shared) + shared_bytes,
                                SHARED_BYTES - shared_bytes);
#endif
    for (unsigned i = 0; i < threads; ++i) {
        place->fibers[i].has_fenced = false;
        place->fibers[i].last_atomic = nullptr;
    }
}

void prepare_fibers(Place &own) {
    for (unsigned i = 0; i < threads; ++i) {
        Fiber &fiber = own.fibers[i];
        if (!fiber.stack) fiber.stack = static_cast<char *>(std::malloc(STACK_BYTES));
        prepare(fiber.context, fiber.stack, live);
#ifdef SANITIZE_thread
        host.watcher = __tsan_get_current_fiber();
        fiber.watcher = __tsan_create_fiber(0);
#endif
    }
}

}  // namespace

void (*on_fence)() = nullptr;

Dimension thread_index() { return {thread}; }
Dimension block_index() { return {place->block}; }

void barrier() {
    char *meeting = place->meetings + place->barriers % 2;
    announce(meeting);
    wait_for(BARRIER);
    hear(meeting);
    // A fence covers only what came before it, so the next atomic needs one of its own.
    place->fibers[thread].has_fenced = false;
    place->fibers[thread].last_atomic = nullptr;
}

void fence() {
    Fiber &own = place->fibers[thread];
    own.has_fenced = true;
    if (on_fence) on_fence();
    if (own.last_atomic) hear(own.last_atomic);
}

extern "C" {
long long posts = 0;  // of a job, which alone adds more than one to a counter
}

int add_atomically(int *sum, int term) {
    posts += term > 1;
    Fiber &own = place->fibers[thread];
    if (own.has_fenced) announce(sum);
    own.last_atomic = sum;
    return (*sum += term) - term;
}

unsigned long long exchange(unsigned long long bits, int distance) {
    Fiber &own = place->fibers[thread];
    own.given = bits, own.distance = distance;
    wait_for(SHUFFLE);
    return own.taken;
}

// Returns the barriers passed, -1 if threads diverged at one, and -2 if shared memory overflowed.
extern "C" long long launch(unsigned blocks, unsigned block_threads, std::size_t shared_bytes,
                            bool falling, unsigned resident, char *const *launch_arguments) {
    threads = block_threads, arguments = launch_arguments;
    Place *const last = places + std::min({blocks, resident, MOST_RESIDENT});
    for (place = places; place < last; ++place) prepare_fibers(*place), place->is_busy = false;
    announce(&grid_start);
    long long barriers = 0;
    for (unsigned started = 0, ended = 0; ended < blocks;) {
        for (place = places; place < last; ++place) {
            if (!place->is_busy && started == blocks) continue;
            if (!place->is_busy)
                start_block(falling ? blocks - ++started : started++, shared_bytes);
            const Wait wait = run_block(falling);
            if (wait == NOTHING) return -1;
            barriers += wait == BARRIER;
            if (wait == BARRIER) continue;
            place->is_busy = false, ++ended;
            for (std::size_t byte = shared_bytes; byte < SHARED_BYTES; ++byte) {
                if (shared_bytes_of(*place)[byte] != 0xff) return -2;
            }
        }
    }
    for (place = places; place < last; ++place) hear(&place->end);
    return barriers;
}

}  // namespace emulator

double (*shared_memory()) [] { return reinterpret_cast<double (*)[]>(emulator::place->shared); }
