#include "line_queue.hpp"

#include <algorithm>
#include <system_error>
#include <thread>

namespace houdini {

void LineQueue::run(int workers, const std::function<void(int)> &work) {
    const auto take_turns = [&](int worker) {
        const std::lock_guard<std::mutex> turn(turn_);
        work(worker);
        --working_;
        make_if_all_wait();
    };
    std::vector<std::thread> others;
    others.reserve(workers), requests_.reserve(workers);
    {
        const std::lock_guard<std::mutex> turn(turn_);
        try {
            for (working_ = 1; working_ < workers; ++working_)
                others.emplace_back(take_turns, working_);
        } catch (const std::system_error &) {  // out of threads: fewer workers take all problems
        }
    }
    take_turns(0);
    for (std::thread &other : others) other.join();
}

void LineQueue::await(Request request, bool is_new, Make make, const void *context) {
    const auto is_same = [&](const Request &other) { return other.memory == request.memory; };
    if (is_new) requests_.push_back(request);
    if (std::none_of(requests_.begin(), requests_.end(), is_same)) return;
    const Index pass = passes_;
    make_ = make, context_ = context, ++waiting_;
    make_if_all_wait();
    made_.wait(turn_, [&] { return passes_ > pass; });
}

void LineQueue::make_if_all_wait() {
    if (waiting_ == 0 || waiting_ < working_) return;
    make_(context_, requests_.data(), int(requests_.size()));
    requests_.clear();
    waiting_ = 0, ++passes_;
    made_.notify_all();
}

}  // namespace houdini
