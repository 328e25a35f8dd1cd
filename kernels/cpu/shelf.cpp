#include "shelf.hpp"

#include <cstdint>

namespace houdini {

constexpr std::size_t ALIGNMENT = 64;

Shelf::Shelf(Index line_count, std::size_t line_bytes, std::size_t spare_bytes)
    : line_bytes_(line_bytes), spare_places_(spare_bytes / line_bytes), place_of_line_(line_count, -1) {}

// A new place while the spares are few, and otherwise the one that was released longest ago.
int Shelf::find_room() {
    if (unheld_ <= spare_places_) {
        places_.push_back({std::unique_ptr<char[]>(new char[line_bytes_ + ALIGNMENT]), -1, 0, 0});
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

Shelf::Line Shelf::take(int holder, Index index) {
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

    char *memory = places_[place].memory.get();
    return {memory + ALIGNMENT - reinterpret_cast<std::uintptr_t>(memory) % ALIGNMENT, filled};
}

}  // namespace houdini
