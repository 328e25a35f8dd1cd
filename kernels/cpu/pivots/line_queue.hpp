// Lets several problems on one core wait for their next lines together.
//
// Making a line of a Gram matrix reads all of its factor, and the same pass can make a dozen. So
// each problem runs on a thread of its own, of which only one runs at a time, until it needs a
// line.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <vector>

#include "../../round.hpp"

namespace houdini {

class LineQueue {
  public:
    static constexpr int MOST_WORKERS = 16;

    struct Request {
        Index index;
        void *memory;
    };
    using Make = void (*)(const void *context, const Request *requests, int count);

    // Calls work(worker) for up to that many workers, in turns.
    void run(int workers, const std::function<void(int)> &work);

    // Makes a worker wait, and returns once the line is made, if it is new or another has asked for
    // it.
    void await(Request request, bool is_new, Make make, const void *context);

  private:
    void make_if_all_wait();

    std::mutex turn_;
    std::condition_variable_any made_;
    std::vector<Request> requests_;
    Make make_ = nullptr;
    const void *context_ = nullptr;
    int working_ = 0, waiting_ = 0;
    Index passes_ = 0;
};

}  // namespace houdini
