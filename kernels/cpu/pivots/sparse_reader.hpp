// Lines of a sparse matrix, read where they lie. A product costs only their stored entries.
#pragma once

#include "../../side.hpp"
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

// Multiplies a large basis through the stored entries of its lines.
class SparseTeam : public CpuTeam {
  public:
    SparseTeam(const CpuTeam &team, const Task &task, Index problem)
        : CpuTeam(team), task_(task), slots_(problem * task.round->capacity) {}

    using CpuTeam::multiply;

    template <bool transposed>
    void multiply(const Square &basis, const double *vector, double *out) {
        const Round &round = *task_.round;
        const Source &source = transposed ? task_.rows : task_.columns;
        const Index count = transposed ? round.m : round.n, extent = basis.extent;
        // A stored entry costs as much as eight dense ones, and clearing a position as two.
        if (8 * (source.starts[count] / count * extent + source.length / 4) > extent * extent)
            return CpuTeam::multiply<transposed>(basis, vector, out);
        const Index *lines = (transposed ? round.rows : round.columns) + slots_,
                    *positions = (transposed ? round.columns : round.rows) + slots_;
        const double *signs = (transposed ? round.column_signs : round.row_signs) + slots_;
        double *product = task_.scratch.perturbed;  // no tie is being broken during a solve
        SparseReader{source, lines}.combine(*this, basis.extent, vector, product);
        each(basis.extent,
             [=](int slot) { out[slot] = signs[slot] != 0 ? product[positions[slot]] : 0; });
    }

  private:
    const Task &task_;
    const Index slots_;
};

}  // namespace
}  // namespace houdini
