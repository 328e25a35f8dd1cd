// Lines of a sparse matrix, read where they lie. A product costs only their stored entries.
#pragma once

#include "../side.hpp"
#include "engine.hpp"
#include "team.hpp"

namespace houdini {
namespace {

struct SparseLines {
    static constexpr bool blurs = false;

    const Source &source;
    const LineStore &store;

    void load(CpuTeam &, int slot, Index index) { store.slots[slot].index = index; }

    double entry(int slot, Index position) const {
        const Index line = store.slots[slot].index;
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

    double estimate(CpuTeam &team, const Side &side, int extent, const double *weights, double *out) const {
        team.each(source.length, [=](int i) { out[i] = 0; });
        for (int slot = 0; slot < extent; ++slot) {
            if (weights[slot] == 0) continue;
            const Index line = side.index[slot];
            for (Index stored = source.starts[line]; stored < source.starts[line + 1]; ++stored) {
                out[source.positions[stored]] += weights[slot] * source.values[stored];
            }
        }
        return 0;
    }
};

}  // namespace
}  // namespace houdini
