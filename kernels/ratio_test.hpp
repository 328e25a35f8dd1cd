// The ratio test, for the primal and the dual update alike.
#pragma once

#include "harris.hpp"
#include "products.hpp"

namespace houdini {

// What ends a step.
struct Block {
    enum Kind { NOTHING, POSITION, SLOT } kind;
    int index;    // the position that reaches a bound, or the slot whose value reaches zero
    double side;  // +1 at a position's upper bound, -1 at its lower
    double step, speed;
};

template <bool primal>
HOUDINI_FUNCTION Candidate position_candidate(const Side &limited, int position, double side,
                                              double delta) {
    const double growth = primal ? limited.growth[position] : 0;
    const double bound = side > 0 ? limited.upper[position] : limited.lower[position];
    return {side * (bound - limited.product[position]) + delta * growth,
            side * limited.rate[position] + growth, limited.tie * limited.tolerance[position],
            limited.scale[position], limited.first_rank + position};
}

HOUDINI_FUNCTION Candidate slot_candidate(const Side &moving, int slot) {
    const double sign = moving.sign[slot], unit = 1 / moving.slot_scale[slot];
    return {sign * moving.value[slot], -sign * moving.direction[slot], moving.value_tie * unit,
            unit, moving.first_rank + moving.index[slot]};
}

// Whether a position can be at a bound after `step`, for all that its blurred product tells.
// This is the one test that every position takes, and it does not divide.
template <bool primal>
HOUDINI_FUNCTION bool may_block(const Side &limited, int position, double delta, double step) {
    const double moved = limited.product[position] + step * limited.rate[position];
    double doubt = (limited.blur + step * limited.rate_blur) * limited.scale[position];
    if (primal) doubt -= (delta - step) * limited.growth[position];
    return (moved + doubt >= limited.upper[position]) | (moved - doubt <= limited.lower[position]);
}

// longest_step for both bounds of a position whose product and rate may be off by these blurs.
template <bool primal>
HOUDINI_FUNCTION double longest_step_at(const Side &limited, int position, double delta,
                                        double floor, double blur, double rate_blur) {
    double longest = UNBOUNDED;
    for (int side = -1; side <= 1; side += 2) {
        Candidate candidate = position_candidate<primal>(limited, position, side, delta);
        candidate.slack += blur * candidate.scale;
        candidate.speed -= rate_blur * candidate.scale;
        longest = smaller(longest, longest_step(candidate, floor));
    }
    return longest;
}

// Lists every position that may block within `bound`, with float64 values, and counts them.
template <bool primal, class Team, class Lines>
HOUDINI_FUNCTION int shortlist(Team &team, Lines &lines, Walk &walk, double floor, double bound) {
    Side &side = primal ? walk.rows : walk.columns;
    const Side &moving = primal ? walk.columns : walk.rows;
    const int extent = walk.basis.extent;
    side.rate_blur = lines.estimate(team, moving, extent, moving.direction, side.rate);

    const Side limited = side;
    const double delta = walk.delta;
    int listed = team.select(
        limited.count, [&](int i) { return may_block<primal>(limited, i, delta, bound); },
        [&](int i) {
            bound = smaller(bound, longest_step_at<primal>(limited, i, delta, floor, limited.blur,
                                                           limited.rate_blur));
        },
        walk.shortlist);

    if constexpr (Lines::blurs) {  // only a team of one scalar thread has lines that blur
        int kept = 0;
        for (int item = 0; item < listed; ++item) {
            const int i = walk.shortlist[item];
            if (!may_block<primal>(limited, i, delta, bound)) continue;
            sharpen(lines, limited, moving, extent, i);
            walk.shortlist[kept++] = i;
        }
        listed = kept;
    }
    return listed;
}

// Finds what first blocks the moving side's direction, unless nothing does within `reach`.
template <bool primal, class Team, class Lines>
HOUDINI_FUNCTION Block ratio_test(Team &team, Lines &lines, const Round &round, Walk &walk,
                                  double length, double reach) {
    Side &limited = primal ? walk.rows : walk.columns;
    const Side &moving = primal ? walk.columns : walk.rows;
    const int extent = walk.basis.extent, count = limited.count;
    const int *list = walk.shortlist;
    const double floor = round.pivot * length, delta = walk.delta;
    const bool bland = walk.stalls > round.patience;

    const double slot_bound = team.least(
        extent, [&](int slot) { return longest_step(slot_candidate(moving, slot), floor); });
    const int listed = shortlist<primal>(team, lines, walk, floor, smaller(slot_bound, reach));
    const double bound = smaller(slot_bound, team.least(listed, [&](int item) {
        return longest_step_at<primal>(limited, list[item], delta, floor, 0, 0);
    }));
    if (bound >= reach) return {Block::NOTHING, 0, 0, reach, 0};

    // Codes order the candidates as the array engine does: upper bounds, lower bounds, slots.
    const auto candidate = [&](int code) {
        if (code >= 2 * count) return slot_candidate(moving, code - 2 * count);
        const bool upper = code < count;
        return position_candidate<primal>(limited, upper ? code : code - count, upper ? 1 : -1, delta);
    };
    const auto offer = [&](int code) { return bid(candidate(code), code, floor, bound, bland); };
    const Choice winner = better(
        team.best(listed, [&](int item) { return better(offer(list[item]), offer(count + list[item])); }),
        team.best(extent, [&](int slot) { return offer(2 * count + slot); }));
    if (winner.code < 0) return {Block::NOTHING, 0, 0, reach, 0};  // only after an overflow

    const Candidate blocking = candidate(winner.code);
    const double step = step_to(blocking);
    if (step > 0) limited.false_alarms += listed - (winner.code < 2 * count);
    if (winner.code >= 2 * count) return {Block::SLOT, winner.code - 2 * count, 0, step, blocking.speed};
    return {Block::POSITION, winner.code % count, winner.code < count ? 1.0 : -1.0, step,
            blocking.speed};
}

}  // namespace houdini
