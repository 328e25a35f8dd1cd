// Lines of a sparse matrix, read where they lie. A product costs only their stored entries.
#pragma once

#include "../side.hpp"
#include "engine.hpp"
#include "team.hpp"

namespace houdini {
namespace {

struct SparseReader {
    const Source &source;
    const Index *index;  // (capacity,) the line in each slot

    void load(CpuTeam &, int, Index) {}

    double entry(int slot, Index position) const {
        const Index line = index[slot];
        Index low = source.starts[line], high = source.starts[line + 1];
        while (low < high) {
            const Index middle = low + (high - low) / 2;
            if (source.positions[middle] == position) return source.values[middle];
            if (source.positions[middle] < position) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        return 0;
    }

    void combine(CpuTeam &team, int extent, const double *weights, double *out) const {
        team.each(source.length, [=](int i) { out[i] = 0; });
        for (int slot = 0; slot < extent; ++slot) {
            if (weights[slot] == 0) continue;
            const Index line = index[slot];
            for (Index stored = source.starts[line]; stored < source.starts[line + 1]; ++stored) {
                out[source.positions[stored]] += weights[slot] * source.values[stored];
            }
        }
    }
};

}  // namespace
}  // namespace houdini
