// Harris's rule for one candidate of a ratio test. Every ratio test, in C++ and in Python, uses it.
#pragma once

#include "team.hpp"

namespace houdini {

// A constraint that loses `speed` of its `slack` per unit of step.
struct Candidate {
    double slack, speed;
    double tolerance;  // how far it may be overstepped
    double scale;      // speed / scale is comparable between candidates
};

// Says whether a step moves towards the candidate. A speed up to `least_speed` is rounding noise.
HOUDINI_FUNCTION bool approaches(const Candidate &candidate, double least_speed) {
    return candidate.speed > least_speed * candidate.scale;
}

// Returns, for the first pass, the longest step that oversteps this candidate by no more than its
// tolerance.
HOUDINI_FUNCTION double longest_step(const Candidate &candidate, double least_speed) {
    const double step = larger(candidate.slack + candidate.tolerance, 0) / candidate.speed;
    return approaches(candidate, least_speed) ? step : UNBOUNDED;
}

// Says whether the candidate blocks within a step of `bound`.
HOUDINI_FUNCTION bool blocks_within(const Candidate &candidate, double least_speed, double bound) {
    return approaches(candidate, least_speed) & (candidate.slack / candidate.speed <= bound);
}

// Says yes wherever blocks_within does, with no division. The 1e-15 covers the two roundings.
HOUDINI_FUNCTION bool may_block_within(const Candidate &candidate, double least_speed,
                                       double bound) {
    return approaches(candidate, least_speed) &
           (candidate.slack <= (1 + 1e-15) * bound * candidate.speed);
}

// Returns a candidate's score in the second pass, where the largest pivot within the bound wins.
HOUDINI_FUNCTION Choice bid(const Candidate &candidate, int code, double least_speed,
                            double bound) {
    if (!blocks_within(candidate, least_speed, bound)) return no_choice();
    return {candidate.speed / candidate.scale, code};
}

// Returns the step to a candidate. That of a tie is exactly zero, so it leaves no breakpoint.
HOUDINI_FUNCTION double step_to(const Candidate &candidate) {
    return candidate.slack > candidate.tolerance ? candidate.slack / candidate.speed : 0;
}

}  // namespace houdini
