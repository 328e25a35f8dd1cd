#include "thread_pool.hpp"

#include <algorithm>
#include <cstring>
#include <system_error>
#include <thread>

#include "cores.hpp"

#ifdef __x86_64__
#include <immintrin.h>
#endif

namespace houdini {
namespace {

constexpr unsigned JOBS_BETWEEN_LOOKS = 256;  // at whether cores have fallen idle

// Spins, since waking a sleeping thread takes longer than a whole pivot.
template <class Ready>
void wait_until(Ready ready) {
    for (unsigned spins = 1; !ready(); ++spins) {
        if (spins % 4096 == 0) std::this_thread::yield();
#ifdef __x86_64__
        _mm_pause();
#endif
    }
}

}  // namespace

ThreadPool::ThreadPool(int size, Jobs jobs) : size_(size), jobs_(jobs) {}

// Nobody waits for a helper to leave, since it may not be running. It keeps its mailbox alive.
ThreadPool::~ThreadPool() {
    for (const std::shared_ptr<Mailbox> &box : mailboxes_) box->mail = DISMISSED;
}

int ThreadPool::size() const { return size_; }

void ThreadPool::serve(std::shared_ptr<Mailbox> box, int part) {
    for (;;) {
        int mail;
        wait_until([&] { return (mail = box->mail.load(std::memory_order_acquire)) != IDLE; });
        if (mail == DISMISSED) return;
        if (!box->mail.compare_exchange_strong(mail, TAKEN)) continue;
        box->work(box->job, part);
        box->mail.store(IDLE, std::memory_order_release);
    }
}

void ThreadPool::start_helpers(int helpers) {
    int wanted = helpers - int(mailboxes_.size());
    if (wanted > 0 && jobs_ == BRIEF) {
        wanted = looks_++ % JOBS_BETWEEN_LOOKS == 0 ? std::min(wanted, idle_cores()) : 0;
    }
    try {
        for (; wanted > 0; --wanted) {
            mailboxes_.reserve(helpers);
            const auto box = std::make_shared<Mailbox>();
            std::thread thread(serve, box, int(mailboxes_.size()) + 1);
            mailboxes_.push_back(box);
            keep_off_this_core(thread);
            thread.detach();
        }
    } catch (const std::system_error &) {  // out of threads: the caller does their parts
    }
}

void ThreadPool::post(int parts, Work work, const void *job, std::size_t bytes) {
    start_helpers(parts - 1);
    const int helpers = std::min(parts - 1, int(mailboxes_.size()));
    for (int helper = 0; helper < helpers; ++helper) {
        Mailbox &box = *mailboxes_[helper];
        box.work = work;
        std::memcpy(box.job, job, bytes);
        box.mail.store(POSTED, std::memory_order_release);
    }
    work(job, 0);
    for (int part = helpers + 1; part < parts; ++part) work(job, part);
    for (int helper = 0; helper < helpers; ++helper) {
        std::atomic<int> &mail = mailboxes_[helper]->mail;
        int posted = POSTED;
        if (mail.load(std::memory_order_relaxed) == POSTED &&
            mail.compare_exchange_strong(posted, IDLE)) {
            work(job, helper + 1);
        }
        wait_until([&] { return mail.load(std::memory_order_acquire) == IDLE; });
    }
}

}  // namespace houdini
