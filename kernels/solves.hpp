// Solves with the basis through its explicit inverse, and notices when that is not enough.
#pragma once

#include "side.hpp"

namespace houdini {

// `transposed` selects B'z = target, whose unknown lives on the rows. Otherwise B z = target.

template <bool transposed, class Team, class Matrix>
HOUDINI_FUNCTION void apply(Team &team, const Matrix &matrix, const double *vector, double *out) {
    team.template multiply<transposed>(matrix, vector, out);
}

// Returns the size of a vector on a side's slots, in units that do not depend on the scaling of A.
template <class Team>
HOUDINI_FUNCTION double length_of(Team &team, const Side &side, int extent, const double *vector) {
    const double *scale = side.slot_scale;
    return team.sum(extent, [=](int slot) { return magnitude(vector[slot]) * scale[slot]; });
}

// Returns a slot's weight in the checksums. It is between 1 and 2 in magnitude, in the units of the
// line, with no pattern that an error could share.
HOUDINI_FUNCTION double mix_of(const Side &side, int slot) {
    constexpr unsigned GOLDEN = 2654435761u;  // Knuth's multiplier, which spreads neighbours evenly
    const unsigned hash = unsigned(side.index[slot] + 1) * GOLDEN;
    return side.sign[slot] * (1 + (hash >> 8) / double(1 << 24)) / side.slot_scale[slot];
}

// Adds a slot's line of the basis to the checksums, or takes it out.
template <bool row, class Team>
HOUDINI_FUNCTION void count_line(Team &team, const Iterate &iterate, int slot, bool entering) {
    const Side own = iterate.limited<row>(), other = iterate.moving<row>();
    const Square basis = iterate.basis;
    const double mix = entering ? mix_of(own, slot) : -own.mix[slot];
    team.each(basis.extent, [=](int i) { other.checksum[i] += mix * at<!row>(basis, slot, i); });
    const double checksum = team.sum(entering ? basis.extent : 0, [=](int i) {
        return other.mix[i] * at<!row>(basis, slot, i);
    });
    team.once([&] { own.mix[slot] += mix, own.checksum[slot] = checksum; });
}

// Improves z by one step of iterative refinement.
template <bool transposed, class Team>
HOUDINI_FUNCTION void correct(Team &team, const Iterate &iterate, double *z) {
    const double *target = iterate.work.target;
    double *residual = iterate.work.residual, *correction = iterate.work.correction;
    apply<transposed>(team, iterate.basis, z, residual);
    team.each(iterate.basis.extent,
              [=](int slot) { residual[slot] = target[slot] - residual[slot]; });
    apply<transposed>(team, iterate.inverse, residual, correction);
    team.each(iterate.basis.extent, [=](int slot) { z[slot] += correction[slot]; });
}

// Returns how many times `round.refine` a mixture of so many equations may be off by rounding
// alone. That tolerance covers up to 32 of them, and every 8 more add as much again.
HOUDINI_FUNCTION double mixture_rounding(int equations) {
    constexpr double COVERED = 32, FOR_EACH_MORE = 8;
    return larger(1, 1 + (equations - COVERED) / FOR_EACH_MORE);
}

// Returns the refinements after which recomputing the inverse is the cheaper. Each takes two passes
// over the basis, and recomputing takes a few for each line, besides a round in Python.
HOUDINI_FUNCTION int most_refinements(int extent) {
    constexpr int FOR_THE_ROUND = 256, FOR_EACH_LINE = 2;
    return FOR_THE_ROUND + FOR_EACH_LINE * extent;
}

// Makes z solve its system to working accuracy, and returns its length.
//
// One mixture of all the equations shows an error in any of them, and the checksums make it cheap.
// Only when it fails is the full residual worth its two passes over the basis. The rounding of
// the mixture grows with the number of equations, and so does what it is allowed.
template <bool transposed, class Team>
HOUDINI_FUNCTION double refine(Team &team, const Round &round, Iterate &iterate, double *z) {
    const Side &unknowns = iterate.limited<transposed>();
    const int extent = iterate.basis.extent;
    const double *target = iterate.work.target, *checksum = unknowns.checksum,
                 *mix = iterate.moving<transposed>().mix;

    const double length = length_of(team, unknowns, extent, z);
    const double error = team.sum(
        extent, [=](int slot) { return mix[slot] * target[slot] - checksum[slot] * z[slot]; });
    const double allowed = round.refine * mixture_rounding(extent) * length;
    if (magnitude(error) <= allowed && !iterate.ill_conditioned) return length;

    correct<transposed>(team, iterate, z);
    const double change = length_of(team, unknowns, extent, iterate.work.correction);
    iterate.ill_conditioned |= change > round.ill_conditioned * allowed;
    // A refined e spoils the inverse a little, so refinements go on until that is recomputed.
    iterate.drifted |=
        !(change <= round.drift * length) || ++iterate.refinements > most_refinements(extent);
    return length;
}

// Sets the right-hand side of B d = -signs * growth, which keeps the active rows on their
// bounds.
template <class Team>
HOUDINI_FUNCTION void aim_primal_direction(Team &team, const Iterate &iterate) {
    const Side &rows = iterate.rows;
    team.each(iterate.basis.extent, [&](int slot) {
        iterate.work.target[slot] =
            -rows.sign[slot] * growth_of(rows, rows.index[slot], rows.sign[slot]);
    });
}

// Returns the length of d, which was updated with the basis. Only a small pivot spoils that.
template <class Team>
HOUDINI_FUNCTION double solve_for_d(Team &team, const Round &round, Iterate &iterate) {
    double *d = iterate.columns.direction;
    aim_primal_direction(team, iterate);
    if (iterate.ill_conditioned) apply<false>(team, iterate.inverse, iterate.work.target, d);
    return refine<false>(team, round, iterate, d);
}

}  // namespace houdini
