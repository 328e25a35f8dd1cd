// Solves x and y afresh on the basis, which rids them of the rounding that a larger delta left.
// houdini_accel/_engines/afresh.py does the same.
#pragma once

#include "rounding.hpp"
#include "solves.hpp"

namespace houdini {

constexpr double ROUNDOFF = 1.1102230246251565e-16;

// The bound that a slot's position is on, apart from delta.
template <bool row>
HOUDINI_FUNCTION double active_bound(const Side &side, int slot) {
    const double outward = row ? side.sign[slot] : -side.sign[slot];
    const Index position = side.index[slot];
    return outward > 0 ? side.upper[position] : outward < 0 ? side.lower[position] : 0;
}

// x if `primal`, and otherwise y. An equation that is off by no more than `noise` of its terms is
// left so, since an ill-conditioned basis would magnify that into the inactive constraints.
template <bool primal, class Team>
HOUDINI_FUNCTION void solve_values(Team &team, const Walk &walk, double noise) {
    const Side &limited = walk.limited<primal>();
    const int extent = walk.basis.extent;
    double *value = walk.moving<primal>().value, *target = walk.work.target,
           *residual = walk.work.residual, *correction = walk.work.correction;
    team.each(extent, [&](int slot) {
        target[slot] = active_bound<primal>(limited, slot);
        if (primal)
            target[slot] += limited.sign[slot] * walk.delta * limited.growth[limited.index[slot]];
    });
    for (int pass = 0; pass < 2; ++pass) {
        apply<!primal>(team, walk.basis, value, residual);
        team.template multiply_magnitudes<!primal>(walk.basis, value, correction);
        team.each(extent, [=](int slot) {
            const double miss = target[slot] - residual[slot];
            residual[slot] = magnitude(miss) > noise * correction[slot] ? miss : 0;
        });
        if (team.sum(extent, [=](int slot) { return magnitude(residual[slot]); }) == 0) break;
        apply<!primal>(team, walk.inverse, residual, correction);
        team.each(extent, [=](int slot) { value[slot] += correction[slot]; });
    }
}

// An entry of x that is no larger than its own error becomes zero.
template <class Team>
HOUDINI_FUNCTION void drop_noise(Team &team, const Round &round, const Walk &walk) {
    team.flush(walk.inverse);
    const double *scale = walk.columns.slot_scale, *sensitivity = walk.work.correction;
    double *x = walk.columns.value;
    team.template multiply_magnitudes<false>(walk.basis, x, walk.work.residual);
    team.template multiply_magnitudes<false>(walk.inverse.stored, walk.work.residual,
                                             walk.work.correction);
    const double size = walk.size, peak = -team.least(walk.basis.extent, [=](int slot) {
        return -magnitude(x[slot]) * scale[slot];
    });
    team.each(walk.basis.extent, [=](int slot) {
        const double whole = peak / scale[slot];
        const double error = smaller(sensitivity[slot] + ROUNDOFF * whole, size * whole);
        if (magnitude(x[slot]) <= round.noise * error) x[slot] = 0;
    });
}

// Where it was needed, delta becomes the level. What is near the last stop must then also cover the
// rounding of the bounds that the objective depends on: the active ones, in proportion to y.
template <class Team>
HOUDINI_FUNCTION void solve_afresh(Team &team, const Round &round, Walk &walk) {
    const bool has_arrived = walk.delta <= round.stops[round.stop_count - 1];
    solve_values<true>(team, walk, has_arrived ? 0 : round.noise);
    solve_values<false>(team, walk, round.noise);
    if (!needs_solving_afresh(round, walk)) return;
    if (has_arrived) drop_noise(team, round, walk);
    const Side &rows = walk.rows;
    const double size = team.sum(walk.basis.extent, [&](int slot) {
        return magnitude(rows.value[slot] * active_bound<true>(rows, slot));
    });
    const double slope = team.sum(walk.basis.extent, [&](int slot) {
        return magnitude(rows.value[slot]) * rows.growth[rows.index[slot]];
    });
    walk.near = round.margin * larger(walk.delta, slope > 0 ? size / slope : 0);
    walk.level = walk.delta, walk.has_leapt = false;
    team.once([&] { walk.rows.tie = walk.columns.value_tie = round.tie * walk.level; });
}

}  // namespace houdini
