// The constraints that can block a step, as candidates for Harris's rule.
#pragma once

#include "harris.hpp"
#include "side.hpp"

namespace houdini {

// `side` is +1 for a position's upper bound and -1 for its lower.
template <bool primal>
HOUDINI_FUNCTION Candidate position_candidate(const Side &limited, int position, double side,
                                              double delta) {
    const double growth = primal ? limited.growth[position] : 0;
    const double bound = side > 0 ? limited.upper[position] : limited.lower[position];
    return {side * (bound - limited.product[position]) + delta * growth,
            side * limited.rate[position] + growth, limited.tie * limited.tolerance[position],
            limited.scale[position]};
}

// longest_step for both bounds of a position. A masked one allows any step.
template <bool primal>
HOUDINI_FUNCTION double longest_step_at(const Side &limited, int position, double delta,
                                        double floor) {
    const double longest =
        smaller(longest_step(position_candidate<primal>(limited, position, 1, delta), floor),
                longest_step(position_candidate<primal>(limited, position, -1, delta), floor));
    return limited.product[position] == limited.product[position] ? longest : UNBOUNDED;
}

template <bool primal>
HOUDINI_FUNCTION bool may_block_at(const Side &limited, int position, double delta, double floor,
                                   double bound) {
    const Candidate upper = position_candidate<primal>(limited, position, 1, delta);
    const Candidate lower = position_candidate<primal>(limited, position, -1, delta);
    // Both are tried, so that a loop over this has no branch.
    return int(may_block_within(upper, floor, bound)) + may_block_within(lower, floor, bound) > 0;
}

// A value that must keep its sign, times its scale.
HOUDINI_FUNCTION Candidate slot_candidate(const Side &moving, int slot) {
    const double factor = moving.sign[slot] * moving.slot_scale[slot];
    return {factor * moving.value[slot], -factor * moving.direction[slot], moving.value_tie, 1};
}

// Codes order the candidates as the array engine does: upper bounds, lower bounds, slots.
template <bool primal>
HOUDINI_FUNCTION Candidate candidate_of(const Walk &walk, int code) {
    const Side &limited = walk.limited<primal>();
    const int count = limited.count;
    if (code >= 2 * count) return slot_candidate(walk.moving<primal>(), code - 2 * count);
    const bool upper = code < count;
    return position_candidate<primal>(limited, upper ? code : code - count, upper ? 1 : -1,
                                      walk.delta);
}

}  // namespace houdini
