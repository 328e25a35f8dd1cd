// The policy on rounding. houdini_accel/_engines/rounding.py explains it, under the same names.
#pragma once

#include "ratio_test.hpp"

namespace houdini {

HOUDINI_FUNCTION bool needs_solving_afresh(const Round &round, const Iterate &iterate) {
    return iterate.delta < round.fall * iterate.fresh_delta || iterate.has_strayed;
}

// Returns the delta down to which this ratio test has shown that nothing blocks d, even by a tie.
HOUDINI_FUNCTION double clear_down_to(const Round &round, const Iterate &iterate,
                                      const Block &block) {
    return block.clear > 0 ? iterate.delta - block.clear + round.tie * iterate.fresh_delta
                           : UNBOUNDED;
}

// Says whether a block at this delta is only rounding beside the last stop.
HOUDINI_FUNCTION bool is_passed_over(const Round &round, const Iterate &iterate, double delta,
                                     double stop) {
    const double gap = delta - stop, near = iterate.rows.near;
    return gap <= near && (gap <= round.fall * (iterate.pivot_delta - stop) ||
                           gap <= near * (round.noise / round.margin));
}

// Lowers delta to the block or the stop, along a d of this length. A block that is only rounding
// is passed over. Where delta would fall far below `fresh_delta`, it pauses short of the
// block.
HOUDINI_FUNCTION Block lower_delta(const Round &round, Iterate &iterate, double length, Block block,
                                   double stop) {
    const double fallen = round.fall * iterate.fresh_delta;
    const bool is_last = iterate.reached + 1 == round.stop_count;
    double delta = iterate.delta - block.step;
    if (block.kind == Block::NOTHING || (is_last && is_passed_over(round, iterate, delta, stop))) {
        delta = stop;
        block = {delta < fallen ? Block::PAUSE : Block::NOTHING, 0, 0, iterate.delta - delta, 0};
    } else if (2 * delta < fallen) {
        delta *= 2;
        block = {Block::PAUSE, 0, 0, iterate.delta - delta, 0};
    }
    iterate.delta = delta;
    if (block.kind > Block::PAUSE) iterate.pivot_delta = delta;
    iterate.has_strayed = block.kind > Block::PAUSE && block.step * length > round.leap * delta;
    iterate.ill_conditioned |= iterate.has_strayed;
    return block;
}

}  // namespace houdini
