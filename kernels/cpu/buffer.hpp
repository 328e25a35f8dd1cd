// Working memory that starts on a cache line, and costs nothing until it is touched.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

namespace houdini {

template <class T>
class Buffer {
  public:
    // Returns room for `count` values. What it held is kept, unless it has to grow.
    T *any(std::size_t count) { return reserve(count, false); }

    // Returns room likewise, in which any new memory is zero.
    T *zeroed(std::size_t count) { return reserve(count, true); }

  private:
    static constexpr std::size_t CACHE_LINE = 64;

    struct Free {
        void operator()(void *memory) const { std::free(memory); }
    };

    T *reserve(std::size_t count, bool zero) {
        if (!memory_ || count > count_) {
            const std::size_t bytes = count * sizeof(T) + CACHE_LINE;
            memory_.reset();
            memory_.reset(static_cast<char *>(zero ? std::calloc(bytes, 1) : std::malloc(bytes)));
            if (!memory_) throw std::bad_alloc();
            count_ = count;
        }
        const auto address = reinterpret_cast<std::uintptr_t>(memory_.get());
        return reinterpret_cast<T *>(memory_.get() + -address % CACHE_LINE);
    }

    std::unique_ptr<char, Free> memory_;
    std::size_t count_ = 0;
};

}  // namespace houdini
