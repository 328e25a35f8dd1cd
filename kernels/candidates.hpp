// The constraints that can block a step, as candidates for Harris's rule.
#pragma once

#include "harris.hpp"
#include "side.hpp"

namespace houdini {

// Returns one bound of a position as a candidate. `side` is +1 for the upper and -1 for the lower.
template <bool primal>
HOUDINI_FUNCTION Candidate position_candidate(const Side &limited, int position, double side,
                                              double delta) {
    const double growth = primal ? growth_of(limited, position, side) : 0;
    const double bound = side > 0 ? limited.upper[position] : limited.lower[position];
    return {side * (bound - limited.product[position]) + delta * growth,
            side * limited.rate[position] + growth, limited.tie * limited.tolerance[position],
            limited.scale[position]};
}

// Returns the longest step that both bounds of a position allow. A masked one allows any step.
template <bool primal>
HOUDINI_FUNCTION double longest_step_at(const Side &limited, int position, double delta,
                                        double least_speed) {
    const double longest = smaller(
        longest_step(position_candidate<primal>(limited, position, 1, delta), least_speed),
        longest_step(position_candidate<primal>(limited, position, -1, delta), least_speed));
    return limited.product[position] == limited.product[position] ? longest : UNBOUNDED;
}

// Says whether either bound of a position may block within a step of `bound`.
template <bool primal>
HOUDINI_FUNCTION bool may_block_at(const Side &limited, int position, double delta,
                                   double least_speed, double bound) {
    const Candidate upper = position_candidate<primal>(limited, position, 1, delta);
    const Candidate lower = position_candidate<primal>(limited, position, -1, delta);
    // Both are tried, so that a loop over this has no branch.
    return int(may_block_within(upper, least_speed, bound)) +
               may_block_within(lower, least_speed, bound) >
           0;
}

// Returns as a candidate that a slot's value must keep its sign, in the units of its line.
HOUDINI_FUNCTION Candidate slot_candidate(const Side &moving, int slot) {
    const double factor = moving.sign[slot] * moving.slot_scale[slot];
    return {factor * moving.value[slot], -factor * moving.direction[slot], moving.value_tie, 1};
}

// Returns the candidate with this code. As in the array engine, the codes count upper bounds, lower
// bounds, slots.
template <bool primal>
HOUDINI_FUNCTION Candidate candidate_of(const Iterate &iterate, int code) {
    const Side &limited = iterate.limited<primal>();
    const int count = limited.count;
    if (code >= 2 * count) return slot_candidate(iterate.moving<primal>(), code - 2 * count);
    const bool upper = code < count;
    return position_candidate<primal>(limited, upper ? code : code - count, upper ? 1 : -1,
                                      iterate.delta);
}

}  // namespace houdini
