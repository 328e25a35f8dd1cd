#include "line_cache.hpp"

#include <cstdint>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace houdini {

constexpr std::size_t CACHE_LINE = 64, HUGE_PAGE = 2 << 20, SMALL_CACHE = 256 << 10;

LineCache::LineCache(Index line_count, std::size_t line_bytes, std::size_t spare_bytes)
    : line_bytes_(line_bytes),
      spare_places_(spare_bytes / line_bytes),
      place_of_line_(line_count, -1) {}

// Faulting in ordinary pages would cost a short path as much as its pivots do.
char *LineCache::allocate() {
    if (std::size_t(slab_end_ - unused_) < line_bytes_) {
        const std::size_t whole = place_of_line_.size() * line_bytes_;
        const bool huge = whole > SMALL_CACHE;
        const std::size_t alignment = huge ? HUGE_PAGE : CACHE_LINE;
        const std::size_t bytes = huge ? (8 * line_bytes_ / HUGE_PAGE + 1) * HUGE_PAGE : whole;
        slabs_.push_back(std::unique_ptr<char[]>(new char[bytes + alignment]));
        unused_ = slabs_.back().get();
        unused_ += alignment - reinterpret_cast<std::uintptr_t>(unused_) % alignment;
        slab_end_ = unused_ + bytes;
#ifdef MADV_HUGEPAGE
        if (huge) madvise(unused_, bytes, MADV_HUGEPAGE);
#endif
    }
    unused_ += line_bytes_;
    return unused_ - line_bytes_;
}

// Returns a new place while the spares are few, and otherwise the one that was released longest
// ago.
int LineCache::find_room() {
    if (unheld_ <= spare_places_) {
        if (allocated_.size() == places_.size()) allocated_.push_back(allocate());
        places_.push_back({allocated_[places_.size()], -1, 0, 0});
        ++unheld_;
        return int(places_.size()) - 1;
    }
    int oldest = -1;
    for (int place = 0; place < int(places_.size()); ++place) {
        if (places_[place].holders > 0) continue;
        if (oldest < 0 || places_[place].released < places_[oldest].released) oldest = place;
    }
    place_of_line_[places_[oldest].index] = -1;
    return oldest;
}

LineCache::Line LineCache::take(int holder, Index index) {
    if (holder >= int(place_of_holder_.size())) place_of_holder_.resize(holder + 1, -1);
    if (const int held = place_of_holder_[holder]; held >= 0) {
        places_[held].released = ++clock_;
        unheld_ += --places_[held].holders == 0;
    }
    const bool filled = place_of_line_[index] >= 0;
    const int place = filled ? place_of_line_[index] : find_room();
    place_of_line_[index] = place_of_holder_[holder] = place;
    places_[place].index = index;
    unheld_ -= places_[place].holders++ == 0;
    return {places_[place].memory, filled};
}

void LineCache::clear() {
    for (const Place &place : places_) place_of_line_[place.index] = -1;
    places_.clear(), place_of_holder_.clear();
    unheld_ = 0;
}

}  // namespace houdini
