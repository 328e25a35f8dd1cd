// Prepares an iterate for its steps: at the start of a round, and after x and y are solved afresh.
#pragma once

#include "afresh.hpp"
#include "basis.hpp"

namespace houdini {

// Writes out a problem's listed bounds for all m rows.
template <class Team>
HOUDINI_FUNCTION void spread_bounds(Team &team, const Round &round, Index problem, double *bounds) {
    const Index first = problem * round.listed;
    team.each(int(round.m), [=](int row) { bounds[row] = 0; });
    team.each(int(round.listed), [&](int item) {
        const double bound = round.lower[first + item];
        if (bound != 0) bounds[round.bound_rows[first + item]] = bound;  // a zero is padding
    });
}

// Loads a side's active lines, and sets the scale and the mix of each slot.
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

// Clears a side's products. Active positions get NaN, which keeps them out of ratio tests.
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
                             Iterate &iterate) {
    Side &rows = iterate.rows, &columns = iterate.columns;
    const int capacity = int(iterate.basis.stride);
    const int extent = -int(team.least(capacity, [&](int slot) {
        return rows.sign[slot] != 0 || columns.sign[slot] != 0 ? -1.0 - slot : 0.0;
    }));
    extend_basis(iterate, extent);
    iterate.size = int(team.sum(extent, [&](int slot) { return magnitude(rows.sign[slot]); }));
    load_side(team, row_lines, rows, capacity);
    load_side(team, column_lines, columns, capacity);
    if (needs_solving_afresh(round, iterate) || iterate.pivots >= round.period)
        solve_afresh(team, round, iterate);
    mask_active(team, rows, extent);
    mask_active(team, columns, extent);
    column_lines.start(team, iterate);
    row_lines.start(team, iterate);
    apply<false>(team, iterate.basis, columns.mix, rows.checksum);
    apply<true>(team, iterate.basis, rows.mix, columns.checksum);
    aim_primal_direction(team, iterate);
    apply<false>(team, iterate.inverse, iterate.work.target, columns.direction);
    iterate.recent_pivots = 0;
    iterate.clear = UNBOUNDED;
}

// Says whether rounding has had enough time to grow that `resume` must run again.
HOUDINI_FUNCTION bool must_resume(const Round &round, const Iterate &iterate) {
    return needs_solving_afresh(round, iterate) || iterate.recent_pivots >= round.period;
}

}  // namespace houdini
