// Solves x and y afresh on the basis, which rids them of the rounding that a larger delta left.
// houdini_accel/_engines/afresh.py does the same.
#pragma once

#include "rounding.hpp"
#include "solves.hpp"

namespace houdini {

constexpr double ROUNDOFF = 1.1102230246251565e-16;  // 2 to the power -53

// Returns the bound that a slot's position is on, apart from delta.
template <bool row>
HOUDINI_FUNCTION double active_bound(const Side &side, int slot) {
    const double outward = row ? side.sign[slot] : -side.sign[slot];
    const Index position = side.index[slot];
    return outward > 0 ? side.upper[position] : outward < 0 ? side.lower[position] : 0;
}

// Returns the right-hand side of one slot's equation for x if `primal`, and otherwise for y.
template <bool primal>
HOUDINI_FUNCTION double target_of(const Iterate &iterate, int slot) {
    const Side &limited = iterate.limited<primal>();
    const double bound = active_bound<primal>(limited, slot);
    if (!primal) return bound;
    const double sign = limited.sign[slot];
    return bound + sign * iterate.delta * growth_of(limited, limited.index[slot], sign);
}

// Says whether x misses an active row by more than a point at a stop may. The kernel refines d only
// when that is off by `round.refine`, so a few long steps can add up to more than this. The array
// engine refines every d, and has no need of this look.
template <class Team>
HOUDINI_FUNCTION bool misses_an_active_row(Team &team, const Round &round, const Iterate &iterate) {
    const double share = round.stray * (iterate.size + 1) * (iterate.size + 1);
    double *product = iterate.work.residual, *terms = iterate.work.correction;
    const auto misses = [&](bool knows_terms) {
        return 0 > team.least(iterate.basis.extent, [&](int slot) {
            const double target = target_of<true>(iterate, slot);
            const double allowed = share * (magnitude(target) + (knows_terms ? terms[slot] : 0));
            return iterate.rows.sign[slot] != 0 ? allowed - magnitude(target - product[slot]) : 0;
        });
    };
    apply<false>(team, iterate.basis, iterate.columns.value, product);
    if (!misses(false)) return false;  // as a rule, which spares the second product
    team.template multiply_magnitudes<false>(iterate.basis, iterate.columns.value, terms);
    return misses(true);
}

// Says whether a point at a stop has strayed, and must be solved afresh before it is logged. It
// gets one such chance.
template <class Team>
HOUDINI_FUNCTION bool pauses_at_stop(Team &team, const Round &round, Iterate &iterate) {
    const bool is_fresh = iterate.delta == iterate.fresh_delta;
    iterate.has_strayed = !is_fresh && misses_an_active_row(team, round, iterate);
    return iterate.has_strayed;
}

// Refines x if `primal`, and otherwise y. An equation that is off by no more than `noise` of its
// terms is left so, since an ill-conditioned basis would magnify that into the inactive
// constraints.
template <bool primal, class Team>
HOUDINI_FUNCTION void solve_values(Team &team, const Iterate &iterate, double noise) {
    const int extent = iterate.basis.extent;
    double *value = iterate.moving<primal>().value, *target = iterate.work.target,
           *residual = iterate.work.residual, *correction = iterate.work.correction;
    team.each(extent, [&](int slot) { target[slot] = target_of<primal>(iterate, slot); });
    for (int pass = 0; pass < 2; ++pass) {
        apply<!primal>(team, iterate.basis, value, residual);
        team.template multiply_magnitudes<!primal>(iterate.basis, value, correction);
        team.each(extent, [=](int slot) {
            const double miss = target[slot] - residual[slot];
            residual[slot] = magnitude(miss) > noise * correction[slot] ? miss : 0;
        });
        if (team.sum(extent, [=](int slot) { return magnitude(residual[slot]); }) == 0) break;
        apply<!primal>(team, iterate.inverse, residual, correction);
        team.each(extent, [=](int slot) { value[slot] += correction[slot]; });
    }
}

// Sets each entry of x to zero that is no larger than its own error.
template <class Team>
HOUDINI_FUNCTION void drop_noise(Team &team, const Round &round, const Iterate &iterate) {
    team.flush(iterate.inverse);
    const double *scale = iterate.columns.slot_scale, *sensitivity = iterate.work.correction;
    double *x = iterate.columns.value;
    team.template multiply_magnitudes<false>(iterate.basis, x, iterate.work.residual);
    team.template multiply_magnitudes<false>(iterate.inverse.stored, iterate.work.residual,
                                             iterate.work.correction);
    const double size = iterate.size, peak = -team.least(iterate.basis.extent, [=](int slot) {
        return -magnitude(x[slot]) * scale[slot];
    });
    team.each(iterate.basis.extent, [=](int slot) {
        const double whole = peak / scale[slot];
        const double error = smaller(sensitivity[slot] + ROUNDOFF * whole, size * whole);
        if (magnitude(x[slot]) <= round.noise * error) x[slot] = 0;
    });
}

// Solves x and y again. Where that was needed, delta becomes `fresh_delta`. What is near the last
// stop must then also cover the rounding of the bounds that the objective depends on: the active
// ones, in proportion to y.
template <class Team>
HOUDINI_FUNCTION void solve_afresh(Team &team, const Round &round, Iterate &iterate) {
    const bool has_arrived = iterate.delta <= round.stops[round.stop_count - 1];
    solve_values<true>(team, iterate, has_arrived ? 0 : round.noise);
    solve_values<false>(team, iterate, round.noise);
    if (!needs_solving_afresh(round, iterate)) return;
    if (has_arrived) drop_noise(team, round, iterate);
    const Side &rows = iterate.rows;
    const double size = team.sum(iterate.basis.extent, [&](int slot) {
        return magnitude(rows.value[slot] * active_bound<true>(rows, slot));
    });
    const double slope = team.sum(iterate.basis.extent, [&](int slot) {
        return magnitude(rows.value[slot]) * rows.tolerance[rows.index[slot]];
    });
    iterate.fresh_delta = iterate.delta, iterate.has_strayed = false;
    team.once([&] {
        iterate.rows.near = round.margin * larger(iterate.delta, slope > 0 ? size / slope : 0);
        iterate.rows.tie = iterate.columns.value_tie = round.tie * iterate.fresh_delta;
    });
}

}  // namespace houdini
