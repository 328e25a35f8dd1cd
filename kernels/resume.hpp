// Prepares a walk for its steps: at the start of a round, and after x and y are solved afresh.
#pragma once

#include "afresh.hpp"
#include "basis.hpp"

namespace houdini {

template <class Team>
HOUDINI_FUNCTION void spread_bounds(Team &team, const Round &round, Index problem, double *bounds) {
    const Index first = problem * round.listed;
    team.each(int(round.m), [=](int row) { bounds[row] = 0; });
    team.each(int(round.listed), [&](int item) {
        const double bound = round.lower[first + item];
        if (bound != 0) bounds[round.bound_rows[first + item]] = bound;  // a zero is padding
    });
}

template <class Team, class Lines>
HOUDINI_FUNCTION void load_side(Team &team, Lines &lines, const Side &side, int capacity) {
    team.each(capacity, [&](int slot) {
        side.direction[slot] = side.checksum[slot] = 0;
        side.slot_scale[slot] = side.scale[side.index[slot]];
        side.mix[slot] = mix_of(side, slot);
    });
    for (int slot = 0; slot < capacity; ++slot) {
        if (side.sign[slot] != 0) lines.load(team, slot, side.index[slot]);
    }
}

// A product of NaN keeps an active position out of ratio tests.
template <class Team>
HOUDINI_FUNCTION void mask_active(Team &team, const Side &side, int extent) {
    team.each(side.count, [=](int position) { side.product[position] = 0; });
    team.each(extent, [=](int slot) {
        if (side.sign[slot] != 0) side.product[side.index[slot]] = not_a_number();
    });
}

// Rebuilds what the state record does not hold: the loaded lines, A x, A'y, the checksums and d.
template <class Team, class Rows, class Columns>
HOUDINI_FUNCTION void resume(Team &team, Rows &row_lines, Columns &column_lines, const Round &round,
                             Walk &walk) {
    Side &rows = walk.rows, &columns = walk.columns;
    const int capacity = int(walk.basis.stride);
    const int extent = -int(team.least(capacity, [&](int slot) {
        return rows.sign[slot] != 0 || columns.sign[slot] != 0 ? -1.0 - slot : 0.0;
    }));
    extend_basis(walk, extent);
    walk.size = int(team.sum(extent, [&](int slot) { return magnitude(rows.sign[slot]); }));
    load_side(team, row_lines, rows, capacity);
    load_side(team, column_lines, columns, capacity);
    if (needs_solving_afresh(round, walk) || walk.pivots >= round.period)
        solve_afresh(team, round, walk);
    mask_active(team, rows, extent);
    mask_active(team, columns, extent);
    column_lines.start(team, walk);
    row_lines.start(team, walk);
    apply<false>(team, walk.basis, columns.mix, rows.checksum);
    apply<true>(team, walk.basis, rows.mix, columns.checksum);
    aim_primal_direction(team, walk);
    apply<false>(team, walk.inverse, walk.work.target, columns.direction);
    walk.recent_pivots = 0;
    walk.clear = UNBOUNDED;
}

HOUDINI_FUNCTION bool must_resume(const Round &round, const Walk &walk) {
    return needs_solving_afresh(round, walk) || walk.recent_pivots >= round.period;
}

}  // namespace houdini
