// Threads that lend a hand with loops only microseconds long.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

namespace houdini {

// The caller always finishes a job, and takes over any part that its thread has not yet started.
// So a pool that the system does not schedule costs little, and results never depend on it.
class ThreadPool {
  public:
    // A helper that has to share its core holds a job up for a whole time slice. So brief jobs get
    // helpers only on idle cores, which are often none: BLAS threads spin long after each call.
    enum Jobs { BRIEF, LONG };

    ThreadPool(int size, Jobs jobs);
    ~ThreadPool();

    int size() const;

    // Calls job(part) for each part, of which there are at most size(). The job travels with the
    // signal to start, since each cache line that a helper has to ask for delays it.
    template <class Job>
    void run(int parts, const Job &job) {
        static_assert(sizeof job <= JOB_BYTES && __is_trivially_copyable(Job));
        post(
            parts, [](const void *job, int part) { (*static_cast<const Job *>(job))(part); }, &job,
            sizeof job);
    }

  private:
    using Work = void (*)(const void *job, int part);
    static constexpr std::size_t JOB_BYTES = 240;

    enum Mail : int { IDLE, POSTED, TAKEN, DISMISSED };
    struct alignas(128) Mailbox {
        std::atomic<int> mail{IDLE};
        Work work;
        alignas(16) char job[JOB_BYTES];
    };

    void post(int parts, Work work, const void *job, std::size_t bytes);
    void start_helpers(int helpers);
    static void serve(std::shared_ptr<Mailbox> box, int part);

    int size_;
    Jobs jobs_;
    unsigned looks_ = 0;
    std::vector<std::shared_ptr<Mailbox>>
        mailboxes_;  // of the helpers, who start when first needed
};

}  // namespace houdini
