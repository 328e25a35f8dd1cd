// The ratio test, for the primal and the dual update alike.
#pragma once

#include "lines.hpp"

namespace houdini {

// What ends a step.
struct Block {
    enum Kind { NOTHING, PAUSE, POSITION, SLOT } kind;
    int index;    // the position that reaches a bound, or the slot whose value reaches zero
    double side;  // +1 at a position's upper bound, -1 at its lower
    double step, speed;
    double clear;  // for NOTHING: how long a step is known to be free
    int listed;    // positions on the shortlist that it was chosen from
};

// Returns the block that the candidate with this code makes.
template <bool primal>
HOUDINI_FUNCTION Block block_of(const Iterate &iterate, int code, int listed) {
    const Candidate blocking = candidate_of<primal>(iterate, code);
    const int count = iterate.limited<primal>().count, slot = code - 2 * count;
    const double step = step_to(blocking), side = code < count ? 1 : -1;
    if (slot < 0) return {Block::POSITION, code % count, side, step, blocking.speed, 0, listed};
    const double speed = blocking.speed / iterate.moving<primal>().slot_scale[slot];
    return {Block::SLOT, slot, 0, step, speed, 0, listed};
}

// Finds what first blocks the moving side's direction, unless nothing does within `reach`. It looks
// as far as `horizon`.
template <bool primal, class Team, class Lines>
HOUDINI_FUNCTION Block ratio_test(Team &team, Lines &lines, const Round &round,
                                  const Iterate &iterate, double length, double reach,
                                  double horizon) {
    const Side &limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
    const int extent = iterate.basis.extent, count = limited.count;
    const int *positions = iterate.work.shortlist, *slots = iterate.work.slot_list;
    const double least_speed = *round.pivot * length, delta = iterate.delta;

    const double slot_bound = team.least(
        extent, [=](int slot) { return longest_step(slot_candidate(moving, slot), least_speed); });
    const int listed = lines.shortlist(team, iterate, least_speed, smaller(slot_bound, horizon));
    const double bound = smaller(slot_bound, team.least_of_few(listed, [&](int item) {
        return longest_step_at<primal>(limited, positions[item], delta, least_speed);
    }));
    if (bound >= reach) return {Block::NOTHING, 0, 0, reach, 0, smaller(bound, horizon)};
    const int slots_listed = team.select(
        extent,
        [=](int slot) {
            return may_block_within(slot_candidate(moving, slot), least_speed, bound);
        },
        iterate.work.slot_list);

    const auto offer = [&](int code) {
        return bid(candidate_of<primal>(iterate, code), code, least_speed, bound);
    };
    const int code =
        team.best(listed + slots_listed,
                  [&](int item) {
                      if (item >= listed) return offer(2 * count + slots[item - listed]);
                      return better(offer(positions[item]), offer(count + positions[item]));
                  })
            .code;
    if (code < 0) return {Block::NOTHING, 0, 0, reach, 0};  // only after an overflow
    return block_of<primal>(iterate, code, listed);
}

}  // namespace houdini
