// Keeps copies of the lines of A that are in use, and of some that were lately.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "../../round.hpp"

namespace houdini {

// Most lines that leave the basis soon come back, so it pays to keep them.
class LineCache {
  public:
    struct Line {
        void *data;   // aligned to a cache line
        bool filled;  // false when the caller has yet to write it
    };

    LineCache(Index line_count, std::size_t line_bytes, std::size_t spare_bytes);

    std::size_t spare_lines() const { return spare_places_; }

    // The line stays in place until this holder takes another.
    Line take(int holder, Index index);

    // Forgets every line and holder, before another matrix. The memory is used again.
    void clear();

  private:
    struct Place {
        char *memory;
        Index index, released;
        int holders;
    };

    char *allocate();
    int find_room();

    std::size_t line_bytes_, spare_places_, unheld_ = 0;
    Index clock_ = 0;
    std::vector<std::unique_ptr<char[]>> slabs_;
    char *unused_ = nullptr, *slab_end_ = nullptr;
    std::vector<char *> allocated_;  // the memory of each place that there has ever been
    std::vector<Place> places_;
    std::vector<int> place_of_line_, place_of_holder_;  // -1 for none
};

}  // namespace houdini
