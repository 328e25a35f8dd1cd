#include "crew.hpp"

#include <cstring>
#include <system_error>

#if defined(__x86_64__) || defined(_M_X64)
#include <immintrin.h>
#endif

#ifdef __linux__
#include <pthread.h>
#include <sched.h>
#endif

namespace houdini {
namespace {

// Linux may queue a new thread behind its busy parent for milliseconds, with other cores idle.
void keep_off_this_core([[maybe_unused]] std::thread &thread) {
#if defined(__linux__) && defined(__GLIBC__)
    cpu_set_t cores;
    const int core = sched_getcpu();
    if (core < 0 || sched_getaffinity(0, sizeof cores, &cores) != 0) return;
    CPU_CLR(core, &cores);
    if (CPU_COUNT(&cores) > 0) pthread_setaffinity_np(thread.native_handle(), sizeof cores, &cores);
#endif
}

// Spins, since waking a sleeping thread takes longer than a whole pivot.
template <class Ready>
void wait_until(Ready ready) {
    for (unsigned spins = 1; !ready(); ++spins) {
        if (spins % 1024 == 0) std::this_thread::yield();
#if defined(__x86_64__) || defined(_M_X64)
        _mm_pause();
#endif
    }
}

}  // namespace

Crew::Crew(int size) : size_(size), mailboxes_(new Mailbox[size]) {}

Crew::~Crew() {
    for (int part = 1; part < size_; ++part) mailboxes_[part].mail = DISMISSED;
    for (std::thread &thread : threads_) thread.join();
}

int Crew::size() const { return size_; }

void Crew::serve(int part) {
    Mailbox &box = mailboxes_[part];
    for (;;) {
        int mail;
        wait_until([&] { return (mail = box.mail.load(std::memory_order_acquire)) != IDLE; });
        if (mail == DISMISSED) return;
        if (mail != POSTED || !box.mail.compare_exchange_strong(mail, TAKEN)) continue;
        box.work(box.job, part);
        box.mail.store(IDLE, std::memory_order_release);
    }
}

void Crew::post(int parts, Work work, const void *job, std::size_t bytes) {
    try {
        while (int(threads_.size()) + 1 < parts) {
            threads_.emplace_back(&Crew::serve, this, int(threads_.size()) + 1);
            keep_off_this_core(threads_.back());
        }
    } catch (const std::system_error &) {  // out of threads: the caller does their parts
    }
    for (int part = 1; part < parts; ++part) {
        Mailbox &box = mailboxes_[part];
        box.work = work;
        std::memcpy(box.job, job, bytes);
        box.mail.store(POSTED, std::memory_order_release);
    }
    work(job, 0);
    for (int part = 1; part < parts; ++part) {
        std::atomic<int> &mail = mailboxes_[part].mail;
        int posted = POSTED;
        if (mail.compare_exchange_strong(posted, IDLE)) work(job, part);
        wait_until([&] { return mail.load(std::memory_order_acquire) == IDLE; });
    }
}

}  // namespace houdini
