// The policy on rounding. houdini_accel/_engines/rounding.py explains it, under the same names.
#pragma once

#include "ratio_test.hpp"

namespace houdini {

HOUDINI_FUNCTION bool needs_solving_afresh(const Round &round, const Walk &walk) {
    return walk.delta < round.fall * walk.level || walk.has_strayed;
}

// The delta down to which this ratio test has shown that nothing blocks d, even by a tie.
HOUDINI_FUNCTION double clear_down_to(const Round &round, const Walk &walk, const Block &block) {
    return block.clear > 0 ? walk.delta - block.clear + round.tie * walk.level : UNBOUNDED;
}

// To the block or the stop, along a d of this length. A block that is near the last stop is passed
// over. Where delta would fall far below its level, it pauses short of the block.
HOUDINI_FUNCTION Block lower_delta(const Round &round, Walk &walk, double length, Block block,
                                   double stop) {
    const double fallen = round.fall * walk.level;
    const bool is_last = walk.reached + 1 == round.stop_count;
    double delta = walk.delta - block.step;
    if (block.kind == Block::NOTHING || (is_last && delta - stop <= walk.near)) {
        delta = stop;
        block = {delta < fallen ? Block::PAUSE : Block::NOTHING, 0, 0, walk.delta - delta, 0};
    } else if (2 * delta < fallen) {
        delta *= 2;
        block = {Block::PAUSE, 0, 0, walk.delta - delta, 0};
    }
    walk.delta = delta;
    walk.has_strayed = block.kind > Block::PAUSE && block.step * length > round.leap * delta;
    walk.ill_conditioned |= walk.has_strayed;
    return block;
}

}  // namespace houdini
