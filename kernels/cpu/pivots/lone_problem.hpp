// The state of one small problem that is solved in a single round, and that Python never sees.
#pragma once

#include <algorithm>
#include <cmath>

#include "../../round.hpp"
#include "../buffer.hpp"

namespace houdini {

// The x or the y of an earlier answer.
struct Earlier {
    Index count;
    const int *lines;
    const double *values;
};

class LoneProblem {
  public:
    // Gives the round a state at the top of its path, as State.start does in Python, with any
    // earlier answer in its slots. The round has its terms, and the vectors of its log.
    void open(Round &round, const Earlier &x, const Earlier &y) {
        const Index capacity = round.capacity;
        double top = round.stops[0];
        for (Index row = 0; row < round.m; ++row)
            top = std::max(top,
                           std::max(round.lower[row], -round.upper[row]) / round.row_weights[row]);
        scalars_ = {top, top, round.margin * top, top};
        scalars_.status = x.count > 0 ? STARTING : RUNNING;
        round.delta = &scalars_.delta, round.fresh_delta = &scalars_.fresh_delta;
        round.near = &scalars_.near, round.pivot_delta = &scalars_.pivot_delta;
        round.has_strayed = &scalars_.has_strayed, round.status = &scalars_.status;
        round.reached = &scalars_.reached, round.pivots = &scalars_.pivots;
        round.stalls = &scalars_.stalls;
        round.log_delta = &scalars_.log_delta;
        round.log_filled = scalars_.log_filled, round.log_sizes = scalars_.log_sizes;

        round.rows = indices_.any(2 * capacity), round.columns = round.rows + capacity;
        std::fill_n(round.rows, 2 * capacity, 0);
        double *slots = slots_.any(6 * capacity);
        for (double **field : {&round.row_signs, &round.column_signs, &round.y, &round.x,
                               &round.ray, &round.perturbation}) {
            *field = slots;
            slots = std::fill_n(slots, capacity, 0.0);
        }
        fill(x, round.columns, round.column_signs, round.x);
        fill(y, round.rows, round.row_signs, round.y);

        if (!is_clear_) basis_ = {}, inverse_ = {};  // an exception has left them as they were
        round.basis = basis_.zeroed(capacity * capacity);
        round.inverse = inverse_.zeroed(capacity * capacity);
        is_clear_ = false;
    }

    // Clears what the round has written of the basis and its inverse, for the next problem.
    void close(const Round &round, Index extent) {
        extent = std::min(extent, round.capacity);
        for (Index row = 0; row < extent * round.capacity; row += round.capacity)
            std::fill_n(round.basis + row, extent, 0.0),
                std::fill_n(round.inverse + row, extent, 0.0);
        is_clear_ = true;
    }

  private:
    struct Scalars {
        double delta, fresh_delta, near, pivot_delta, log_delta;
        Index has_strayed, status, reached, pivots, stalls;
        Index log_filled[3], log_sizes[2];
    };

    static void fill(const Earlier &earlier, Index *index, double *sign, double *value) {
        for (Index slot = 0; slot < earlier.count; ++slot) {
            index[slot] = earlier.lines[slot], value[slot] = earlier.values[slot];
            sign[slot] = std::copysign(1.0, value[slot]);
        }
    }

    Scalars scalars_{};
    Buffer<Index> indices_;
    Buffer<double> slots_, basis_, inverse_;
    bool is_clear_ = true;
};

}  // namespace houdini
