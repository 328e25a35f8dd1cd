// Solves with the basis through its explicit inverse, and notices when that is not enough.
#pragma once

#include "side.hpp"

namespace houdini {

// `transposed` selects B'z = target, whose unknown lives on the rows. Otherwise B z = target.

template <bool transposed, class Team, class Matrix>
HOUDINI_FUNCTION void apply(Team &team, const Matrix &matrix, const double *vector, double *out) {
    team.template multiply<transposed>(matrix, vector, out);
}

// The size of a vector on a side's slots, in units that do not depend on the scaling of A.
template <class Team>
HOUDINI_FUNCTION double length_of(Team &team, const Side &side, int extent, const double *vector) {
    const double *scale = side.slot_scale;
    return team.sum(extent, [=](int slot) { return magnitude(vector[slot]) * scale[slot]; });
}

// Between 1 and 2 in magnitude, in the units of the line, with no pattern that an error could
// share.
HOUDINI_FUNCTION double mix_of(const Side &side, int slot) {
    const unsigned hash = unsigned(side.index[slot] + 1) * 2654435761u;
    return side.sign[slot] * (1 + (hash >> 8) / 16777216.0) / side.slot_scale[slot];
}

// Adds a slot's line of the basis to the checksums, or takes it out.
template <bool row, class Team>
HOUDINI_FUNCTION void count_line(Team &team, const Walk &walk, int slot, bool entering) {
    const Side own = walk.limited<row>(), other = walk.moving<row>();
    const Square basis = walk.basis;
    const double mix = entering ? mix_of(own, slot) : -own.mix[slot];
    team.each(basis.extent, [=](int i) { other.checksum[i] += mix * at<!row>(basis, slot, i); });
    const double checksum = team.sum(entering ? basis.extent : 0, [=](int i) {
        return other.mix[i] * at<!row>(basis, slot, i);
    });
    team.once([&] { own.mix[slot] += mix, own.checksum[slot] = checksum; });
}

// One step of iterative refinement.
template <bool transposed, class Team>
HOUDINI_FUNCTION void correct(Team &team, const Walk &walk, double *z) {
    const double *target = walk.work.target;
    double *residual = walk.work.residual, *correction = walk.work.correction;
    apply<transposed>(team, walk.basis, z, residual);
    team.each(walk.basis.extent, [=](int slot) { residual[slot] = target[slot] - residual[slot]; });
    apply<transposed>(team, walk.inverse, residual, correction);
    team.each(walk.basis.extent, [=](int slot) { z[slot] += correction[slot]; });
}

// Makes z solve its system to working accuracy, and returns its length.
//
// One mixture of all the equations shows an error in any of them, and the checksums make it cheap.
// Only when it fails is the full residual worth its two passes over the basis. The rounding of
// the mixture grows with the number of equations, and so does what it is allowed.
template <bool transposed, class Team>
HOUDINI_FUNCTION double refine(Team &team, const Round &round, Walk &walk, double *z) {
    const Side &unknowns = walk.limited<transposed>();
    const int extent = walk.basis.extent;
    const double *target = walk.work.target, *checksum = unknowns.checksum,
                 *mix = walk.moving<transposed>().mix;

    const double length = length_of(team, unknowns, extent, z);
    const double error = team.sum(
        extent, [=](int slot) { return mix[slot] * target[slot] - checksum[slot] * z[slot]; });
    const double allowed = round.refine * larger(1, extent / 8.0 - 3) * length;
    if (magnitude(error) <= allowed && !walk.ill_conditioned) return length;

    correct<transposed>(team, walk, z);
    const double change = length_of(team, unknowns, extent, walk.work.correction);
    walk.ill_conditioned |= change > round.ill_conditioned * allowed;
    // A refined e spoils the inverse a little, so refinements go on until that is recomputed.
    walk.drifted |= !(change <= round.drift * length) || ++walk.refinements > 256 + 2 * extent;
    return length;
}

// The right-hand side of B d = -signs * row_weights, which keeps the active rows on their bounds.
template <class Team>
HOUDINI_FUNCTION void aim_primal_direction(Team &team, const Walk &walk) {
    const Side &rows = walk.rows;
    team.each(walk.basis.extent, [&](int slot) {
        walk.work.target[slot] = -rows.sign[slot] * rows.growth[rows.index[slot]];
    });
}

// Returns the length of d, which was updated with the basis. Only a small pivot spoils that.
template <class Team>
HOUDINI_FUNCTION double solve_for_d(Team &team, const Round &round, Walk &walk) {
    double *d = walk.columns.direction;
    aim_primal_direction(team, walk);
    if (walk.ill_conditioned) apply<false>(team, walk.inverse, walk.work.target, d);
    return refine<false>(team, round, walk, d);
}

}  // namespace houdini
