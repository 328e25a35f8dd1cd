// The pivot loop: the paper's Algorithm 1 with the active-set updates of its section 3.
// houdini_accel/_engines/array.py states the same steps under the same names.
#pragma once

#include "resume.hpp"
#include "ties.hpp"

namespace houdini {

template <class Team, class Lines>
HOUDINI_FUNCTION void move(Team &team, Lines &lines, const Walk &walk, const Side &moving,
                           double step) {
    if (step == 0) return;
    double *value = moving.value;
    const double *direction = moving.direction;
    team.each(walk.basis.extent, [=](int slot) { value[slot] += step * direction[slot]; });
    lines.move(team, walk, step);
}

// Lowers delta, moving x along d, until a row or an entry of x blocks or the next stop is reached.
template <class Team, class Lines>
HOUDINI_FUNCTION Block primal_update(Team &team, Lines &column_lines, const Round &round,
                                     Walk &walk) {
    const double stop = smaller(round.stops[walk.reached], walk.delta), reach = walk.delta - stop;
    Block block = {Block::NOTHING, 0, 0, reach};
    double length = 0;
    if (stop < walk.clear) {  // one ratio test serves all the stops on a segment
        length = solve_for_d(team, round, walk);
        const double horizon = larger(reach, walk.delta - round.stops[round.stop_count - 1]);
        block = ratio_test<true>(team, column_lines, round, walk, length, reach, horizon);
        block = fastest_for_kind(team, walk, block, *round.pivot * length);
        walk.clear = clear_down_to(round, walk, block);
    }
    block = lower_delta(round, walk, length, block, stop);
    move(team, column_lines, walk, walk.columns, block.step);
    return block;
}

// Moves y along e until a column or an entry of y blocks.
template <class Team, class Lines>
HOUDINI_FUNCTION Block dual_update(Team &team, Lines &row_lines, const Round &round, Walk &walk,
                                   const Change &freed) {
    if (freed.leaving >= 0) unmask<false>(team, row_lines, walk, freed.leaving);
    walk.is_stalled = walk.stalls >= round.patience;
    const Block block =
        ratio_test<false>(team, row_lines, round, walk, freed.length, UNBOUNDED, UNBOUNDED);
    if (block.kind == Block::NOTHING) return block;
    if (block.step == 0 && walk.is_stalled)
        return break_tie(team, row_lines, round, walk, block, freed.entering, freed.length);
    move(team, row_lines, walk, walk.rows, block.step);
    return block;
}

// Nothing blocks e, so it proves that no smaller delta is feasible. The basis stays as it was.
template <class Team>
HOUDINI_FUNCTION void end_infeasible(Team &team, const Round &round, Walk &walk, double *ray,
                                     const Change &freed) {
    const Side &rows = walk.rows;
    const double floor = *round.pivot * freed.length;
    // A proof needs every digit. The row that entered is in the basis now, and not in the target.
    team.each(freed.entering >= 0 ? walk.basis.extent : 0,
              [&](int slot) { walk.work.target[slot] = 0; });
    correct<true>(team, walk, rows.direction);
    team.each(walk.basis.extent, [&](int slot) {
        const double speed = rows.sign[slot] * rows.direction[slot] * rows.slot_scale[slot];
        ray[slot] = speed > floor ? rows.direction[slot] : 0;
        if (slot == freed.entering) rows.sign[slot] = 0;
    });
    walk.status = INFEASIBLE;
}

// Values within a tie of zero are left out, so that supports are exact, or else are marked.
template <class Team>
HOUDINI_FUNCTION int log_side(Team &team, const Round &round, const Walk &walk, const Side side,
                              int *index, double *value) {
    const int *slots = walk.work.slot_list;
    const double mark = round.zero_mark;
    const auto counts = [=](int slot) { return slot_candidate(side, slot).slack > side.value_tie; };
    const auto is_logged = [=](int slot) { return counts(slot) | (mark * side.sign[slot] != 0); };
    const int size = team.select(walk.basis.extent, is_logged, walk.work.slot_list);
    team.each(size, [=](int item) {
        const int slot = slots[item];
        index[item] = int(side.index[slot]);
        value[item] = mark == 0 || counts(slot) ? side.value[slot] : mark * side.sign[slot];
    });
    return size;
}

template <class Team>
HOUDINI_FUNCTION void record(Team &team, const Round &round, Index problem, Walk &walk) {
    const Index first = problem * round.log_length, entry = first + walk.logged++;
    const Index y = first * round.capacity + walk.rows_logged,
                x = first * round.capacity + walk.columns_logged;
    const int rows = log_side(team, round, walk, walk.rows, round.log_rows + y, round.log_y + y);
    const int columns =
        log_side(team, round, walk, walk.columns, round.log_columns + x, round.log_x + x);
    walk.rows_logged += rows;
    walk.columns_logged += columns;
    team.once([&] {
        round.log_delta[entry] = walk.delta;
        round.log_sizes[2 * entry] = rows, round.log_sizes[2 * entry + 1] = columns;
    });
}

// A pivot needs a free slot besides the last, which the array engine keeps for masked writes.
HOUDINI_FUNCTION bool may_step(const Round &round, const Walk &walk) {
    return walk.status == RUNNING && walk.size < round.capacity - 1 &&
           walk.logged < round.log_length && walk.pivots < round.max_pivots;
}

// A pivot, or the move to a stop or a pause.
template <class Team, class Rows, class Columns>
HOUDINI_FUNCTION void take_step(Team &team, Rows &row_lines, Columns &column_lines,
                                const Round &round, Index problem, Walk &walk) {
    const Block primal = primal_update(team, column_lines, round, walk);
    const bool at_stop = primal.kind == Block::NOTHING;
    if (primal.kind == Block::PAUSE || (at_stop && pauses_at_stop(team, round, walk))) return;
    const bool has_moved = primal.step > 0 || walk.delta == walk.level;  // or has paused
    if (at_stop || (round.trace && has_moved)) record(team, round, problem, walk);
    if (at_stop) {
        if (++walk.reached == round.stop_count) walk.status = OPTIMAL;
        return;
    }

    const Change freed =
        free_edge<true>(team, row_lines, column_lines, round, walk, primal, walk.rows.direction);
    const Block dual = dual_update(team, row_lines, round, walk, freed);
    if (dual.kind == Block::NOTHING) {
        return end_infeasible(team, round, walk, round.ray + problem * round.capacity, freed);
    }

    if (dual.kind == Block::SLOT) unmask<true>(team, column_lines, walk, dual.index);
    const Change answer =
        free_edge<false>(team, column_lines, row_lines, round, walk, dual, walk.work.edge);
    update_basis(team, walk, freed, answer, primal.speed, dual.speed);
    walk.stalls = primal.step > 0 || dual.step > 0 ? 0 : walk.stalls + 1;
    walk.pivots += 1, walk.recent_pivots += 1;
    if (walk.drifted) walk.status = STALE;
}

struct Effort {
    int steps, size;  // that were taken, and of the basis after them
};

// Takes one problem of the round at most round.steps steps further down its path.
// shortcut(walk, most) may take up to that many steps in its own way, and says how many it took.
template <class Team, class Rows, class Columns, class Shortcut>
HOUDINI_FUNCTION Effort advance(Team &team, Rows &row_lines, Columns &column_lines,
                                const Round &round, Index problem, const Scratch &scratch,
                                Shortcut &&shortcut) {
    Walk walk = open_walk(team, round, problem, scratch);
    if (round.listed && may_step(round, walk)) spread_bounds(team, round, problem, scratch.bounds);
    int step = 0;
    while (step < round.steps && may_step(round, walk)) {
        if (step == 0 || must_resume(round, walk))
            resume(team, row_lines, column_lines, round, walk);
        if (!may_step(round, walk)) break;
        const int taken = int(shortcut(walk, round.steps - step));
        if (taken == 0) take_step(team, row_lines, column_lines, round, problem, walk);
        step += taken > 0 ? taken : 1;
    }
    team.flush(walk.inverse);
    team.once([&] { close_walk(round, problem, walk); });
    return {step, walk.size};
}

struct NoShortcut {
    HOUDINI_METHOD Index operator()(const Walk &, Index) const { return 0; }
};

}  // namespace houdini
