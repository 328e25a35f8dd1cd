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

// The right-hand side of one slot's equation for x if `primal`, and otherwise for y.
template <bool primal>
HOUDINI_FUNCTION double target_of(const Walk &walk, int slot) {
    const Side &limited = walk.limited<primal>();
    const double bound = active_bound<primal>(limited, slot);
    if (!primal) return bound;
    return bound + limited.sign[slot] * walk.delta * limited.growth[limited.index[slot]];
}

// Whether x misses an active row by more than a point at a stop may. The kernel refines d only when
// that is off by `round.refine`, so a few long steps can add up to more than this. The array engine
// refines every d, and has no need of this look.
template <class Team>
HOUDINI_FUNCTION bool misses_an_active_row(Team &team, const Round &round, const Walk &walk) {
    const double share = round.stray * (walk.size + 1) * (walk.size + 1);
    double *product = walk.work.residual, *terms = walk.work.correction;
    const auto misses = [&](bool knows_terms) {
        return 0 > team.least(walk.basis.extent, [&](int slot) {
            const double target = target_of<true>(walk, slot);
            const double allowed = share * (magnitude(target) + (knows_terms ? terms[slot] : 0));
            return walk.rows.sign[slot] != 0 ? allowed - magnitude(target - product[slot]) : 0;
        });
    };
    apply<false>(team, walk.basis, walk.columns.value, product);
    if (!misses(false)) return false;  // as a rule, which spares the second product
    team.template multiply_magnitudes<false>(walk.basis, walk.columns.value, terms);
    return misses(true);
}

// A point that has strayed is solved afresh before it is logged. It gets one such chance.
template <class Team>
HOUDINI_FUNCTION bool pauses_at_stop(Team &team, const Round &round, Walk &walk) {
    const bool is_fresh = walk.delta == walk.level;
    walk.has_strayed = !is_fresh && misses_an_active_row(team, round, walk);
    return walk.has_strayed;
}

// x if `primal`, and otherwise y. An equation that is off by no more than `noise` of its terms is
// left so, since an ill-conditioned basis would magnify that into the inactive constraints.
template <bool primal, class Team>
HOUDINI_FUNCTION void solve_values(Team &team, const Walk &walk, double noise) {
    const int extent = walk.basis.extent;
    double *value = walk.moving<primal>().value, *target = walk.work.target,
           *residual = walk.work.residual, *correction = walk.work.correction;
    team.each(extent, [&](int slot) { target[slot] = target_of<primal>(walk, slot); });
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
    walk.level = walk.delta, walk.has_strayed = false;
    team.once([&] { walk.rows.tie = walk.columns.value_tie = round.tie * walk.level; });
}

}  // namespace houdini
