// Threads that lend a hand with loops only microseconds long.
#pragma once

#include <atomic>
#include <memory>
#include <thread>
#include <vector>

namespace houdini {

// The caller always finishes a job, and takes over any part that its thread has not yet started.
// So a crew that the system does not schedule costs little, and results never depend on it.
class Crew {
  public:
    using Work = void (*)(const void *context, int part, int parts);

    explicit Crew(int size);
    ~Crew();

    int size() const;
    void run(int parts, Work work, const void *context);  // parts <= size()

  private:
    enum Mail : int { IDLE, POSTED, TAKEN, DISMISSED };
    struct alignas(128) Mailbox {
        std::atomic<int> mail{IDLE};
        Work work;
        const void *context;
        int parts;
    };

    void serve(int part);

    int size_;
    std::unique_ptr<Mailbox[]> mailboxes_;
    std::vector<std::thread> threads_;  // started when first needed
};

}  // namespace houdini
