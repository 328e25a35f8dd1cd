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

// A speed at or below the floor is rounding noise, and never blocks.
HOUDINI_FUNCTION bool approaches(const Candidate &candidate, double floor) {
    return candidate.speed > floor * candidate.scale;
}

// First pass: the longest step that oversteps this candidate by no more than its tolerance.
HOUDINI_FUNCTION double longest_step(const Candidate &candidate, double floor) {
    const double step = larger(candidate.slack + candidate.tolerance, 0) / candidate.speed;
    return approaches(candidate, floor) ? step : UNBOUNDED;
}

HOUDINI_FUNCTION bool blocks_within(const Candidate &candidate, double floor, double bound) {
    return approaches(candidate, floor) & (candidate.slack / candidate.speed <= bound);
}

// Holds wherever blocks_within does, and needs no division.
HOUDINI_FUNCTION bool may_block_within(const Candidate &candidate, double floor, double bound) {
    return approaches(candidate, floor) &
           (candidate.slack <= (1 + 1e-15) * bound * candidate.speed);
}

// Second pass: of all that block within the bound, the largest pivot wins.
HOUDINI_FUNCTION Choice bid(const Candidate &candidate, int code, double floor, double bound) {
    if (!blocks_within(candidate, floor, bound)) return no_choice();
    return {candidate.speed / candidate.scale, code};
}

// A tie makes a step of exactly zero, so that it leaves no breakpoint.
HOUDINI_FUNCTION double step_to(const Candidate &candidate) {
    return candidate.slack > candidate.tolerance ? candidate.slack / candidate.speed : 0;
}

}  // namespace houdini
