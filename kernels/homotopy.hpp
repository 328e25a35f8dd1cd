// The pivot loop: the paper's Algorithm 1 with the active-set updates of its section 3.
// houdini_accel/_engines/array.py states the same steps under the same names.
#pragma once

#include "resume.hpp"
#include "ties.hpp"

namespace houdini {

// Moves a side's values, and their products, by a step along its direction.
template <class Team, class Lines>
HOUDINI_FUNCTION void move(Team &team, Lines &lines, const Iterate &iterate, const Side &moving,
                           double step) {
    if (step == 0) return;
    double *value = moving.value;
    const double *direction = moving.direction;
    team.each(iterate.basis.extent, [=](int slot) { value[slot] += step * direction[slot]; });
    lines.move(team, iterate, step);
}

// Lowers delta, moving x along d, until a row or an entry of x blocks or the next stop is reached.
template <class Team, class Lines>
HOUDINI_FUNCTION Block primal_update(Team &team, Lines &column_lines, const Round &round,
                                     Iterate &iterate) {
    const double stop = smaller(round.stops[iterate.reached], iterate.delta),
                 reach = iterate.delta - stop;
    Block block = {Block::NOTHING, 0, 0, reach};
    double length = 0;
    if (stop < iterate.clear) {  // one ratio test serves all the stops on a segment
        length = solve_for_d(team, round, iterate);
        const double horizon = larger(reach, iterate.delta - round.stops[round.stop_count - 1]);
        block = ratio_test<true>(team, column_lines, round, iterate, length, reach, horizon);
        block = fastest_for_kind(team, iterate, block, *round.pivot * length);
        iterate.clear = clear_down_to(round, iterate, block);
    }
    block = lower_delta(round, iterate, length, block, stop);
    move(team, column_lines, iterate, iterate.columns, block.step);
    return block;
}

// Moves y along e until a column or an entry of y blocks.
template <class Team, class Lines>
HOUDINI_FUNCTION Block dual_update(Team &team, Lines &row_lines, const Round &round,
                                   Iterate &iterate, const Change &freed) {
    if (freed.leaving >= 0) unmask<false>(team, row_lines, iterate, freed.leaving);
    iterate.is_stalled = iterate.stalls >= round.patience;
    const Block block =
        ratio_test<false>(team, row_lines, round, iterate, freed.length, UNBOUNDED, UNBOUNDED);
    if (block.kind == Block::NOTHING) return block;
    if (block.step == 0 && iterate.is_stalled)
        return break_tie(team, row_lines, round, iterate, block, freed.entering, freed.length);
    move(team, row_lines, iterate, iterate.rows, block.step);
    return block;
}

// Ends a path on which nothing blocks e. That ray proves that no smaller delta is feasible. The
// basis stays as it was.
template <class Team>
HOUDINI_FUNCTION void end_infeasible(Team &team, const Round &round, Iterate &iterate, double *ray,
                                     const Change &freed) {
    const Side &rows = iterate.rows;
    const double least_speed = *round.pivot * freed.length;
    // A proof needs every digit. The row that entered is in the basis now, and not in the target.
    team.each(freed.entering >= 0 ? iterate.basis.extent : 0,
              [&](int slot) { iterate.work.target[slot] = 0; });
    correct<true>(team, iterate, rows.direction);
    team.each(iterate.basis.extent, [&](int slot) {
        const double speed = rows.sign[slot] * rows.direction[slot] * rows.slot_scale[slot];
        ray[slot] = speed > least_speed ? rows.direction[slot] : 0;
        if (slot == freed.entering) rows.sign[slot] = 0;
    });
    iterate.status = INFEASIBLE;
}

// Logs one side's values, and returns how many. Those within a tie of zero are left out, so that
// supports are exact, or else are marked.
template <class Team>
HOUDINI_FUNCTION int log_side(Team &team, const Round &round, const Iterate &iterate,
                              const Side side, int *index, double *value) {
    const int *slots = iterate.work.slot_list;
    const double mark = round.zero_mark;
    const auto counts = [=](int slot) { return slot_candidate(side, slot).slack > side.value_tie; };
    const auto is_logged = [=](int slot) { return counts(slot) | (mark * side.sign[slot] != 0); };
    const int size = team.select(iterate.basis.extent, is_logged, iterate.work.slot_list);
    team.each(size, [=](int item) {
        const int slot = slots[item];
        index[item] = int(side.index[slot]);
        value[item] = mark == 0 || counts(slot) ? side.value[slot] : mark * side.sign[slot];
    });
    return size;
}

// Adds the present delta, x and y to the problem's log.
template <class Team>
HOUDINI_FUNCTION void record(Team &team, const Round &round, Index problem, Iterate &iterate) {
    const Index first = problem * round.log_length, entry = first + iterate.logged++;
    const Index y = first * round.capacity + iterate.rows_logged,
                x = first * round.capacity + iterate.columns_logged;
    const int rows =
        log_side(team, round, iterate, iterate.rows, round.log_rows + y, round.log_y + y);
    const int columns =
        log_side(team, round, iterate, iterate.columns, round.log_columns + x, round.log_x + x);
    iterate.rows_logged += rows;
    iterate.columns_logged += columns;
    team.once([&] {
        round.log_delta[entry] = iterate.delta;
        round.log_sizes[2 * entry] = rows, round.log_sizes[2 * entry + 1] = columns;
    });
}

// Says whether the round may go on. A pivot needs a free slot besides the last, which the array
// engine keeps for masked writes.
HOUDINI_FUNCTION bool may_step(const Round &round, const Iterate &iterate) {
    return iterate.status == RUNNING && iterate.size < round.capacity - 1 &&
           iterate.logged < round.log_length && iterate.pivots <= round.max_pivots;
}

// Makes one pivot, or moves to a stop, or to where x and y must be solved afresh.
template <class Team, class Rows, class Columns>
HOUDINI_FUNCTION void take_step(Team &team, Rows &row_lines, Columns &column_lines,
                                const Round &round, Index problem, Iterate &iterate) {
    const Block primal = primal_update(team, column_lines, round, iterate);
    const bool at_stop = primal.kind == Block::NOTHING;
    if (primal.kind == Block::PAUSE || (at_stop && pauses_at_stop(team, round, iterate))) return;
    const bool has_moved =
        primal.step > 0 || iterate.delta == iterate.fresh_delta;  // or has paused
    if (at_stop || (round.trace && has_moved)) record(team, round, problem, iterate);
    if (at_stop) {
        if (++iterate.reached == round.stop_count) iterate.status = OPTIMAL;
        return;
    }

    const Change freed = free_edge<true>(team, row_lines, column_lines, round, iterate, primal,
                                         iterate.rows.direction);
    const Block dual = dual_update(team, row_lines, round, iterate, freed);
    if (dual.kind == Block::NOTHING) {
        return end_infeasible(team, round, iterate, round.ray + problem * round.capacity, freed);
    }

    if (dual.kind == Block::SLOT) unmask<true>(team, column_lines, iterate, dual.index);
    const Change answer =
        free_edge<false>(team, column_lines, row_lines, round, iterate, dual, iterate.work.edge);
    update_basis(team, iterate, freed, answer, primal.speed, dual.speed);
    iterate.stalls = primal.step > 0 || dual.step > 0 ? 0 : iterate.stalls + 1;
    iterate.pivots += 1, iterate.recent_pivots += 1;
    if (iterate.drifted) iterate.status = STALE;
}

struct Effort {
    int steps, size;  // that were taken, and of the basis after them
};

// Takes one problem of the round at most round.steps steps further down its path.
// shortcut(iterate, most) may take up to that many steps in its own way, and says how many it took.
template <class Team, class Rows, class Columns, class Shortcut>
HOUDINI_FUNCTION Effort advance(Team &team, Rows &row_lines, Columns &column_lines,
                                const Round &round, Index problem, const Scratch &scratch,
                                Shortcut &&shortcut) {
    Iterate iterate = open_iterate(team, round, problem, scratch);
    if (round.listed && may_step(round, iterate))
        spread_bounds(team, round, problem, scratch.bounds);
    int step = 0;
    while (step < round.steps && may_step(round, iterate)) {
        if (step == 0 || must_resume(round, iterate))
            resume(team, row_lines, column_lines, round, iterate);
        if (!may_step(round, iterate)) break;
        const int taken = int(shortcut(iterate, round.steps - step));
        if (taken == 0) take_step(team, row_lines, column_lines, round, problem, iterate);
        step += taken > 0 ? taken : 1;
    }
    team.flush(iterate.inverse);
    team.once([&] { close_iterate(round, problem, iterate); });
    return {step, iterate.size};
}

struct NoShortcut {
    HOUDINI_METHOD Index operator()(const Iterate &, Index) const { return 0; }
};

}  // namespace houdini
