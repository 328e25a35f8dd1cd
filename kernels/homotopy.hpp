// The pivot loop: the paper's Algorithm 1 with the active-set updates of its section 3.
// houdini_accel/_engines/array.py states the same steps under the same names.
#pragma once

#include "basis.hpp"

namespace houdini {

// The right-hand side of B d = -signs * row_weights, which keeps the active rows on their bounds.
template <class Team>
HOUDINI_FUNCTION void aim_primal_direction(Team &team, const Walk &walk) {
    const Side &rows = walk.rows;
    team.each(walk.basis.extent, [&](int slot) {
        walk.target[slot] = -rows.sign[slot] * rows.growth[rows.index[slot]];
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
HOUDINI_FUNCTION void resume(Team &team, Rows &row_lines, Columns &column_lines, Walk &walk) {
    Side &rows = walk.rows, &columns = walk.columns;
    const int capacity = int(walk.basis.stride);
    const int extent = -int(team.least(capacity, [&](int slot) {
        return rows.sign[slot] != 0 || columns.sign[slot] != 0 ? -1.0 - slot : 0.0;
    }));
    extend_basis(walk, extent);
    walk.size = int(team.sum(extent, [&](int slot) { return magnitude(rows.sign[slot]); }));
    load_side(team, row_lines, rows, capacity);
    load_side(team, column_lines, columns, capacity);
    mask_active(team, rows, extent);
    mask_active(team, columns, extent);
    column_lines.start(team, walk);
    row_lines.start(team, walk);
    team.multiply(walk.basis, columns.mix, rows.checksum);
    team.multiply_transposed(walk.basis, rows.mix, columns.checksum);
    aim_primal_direction(team, walk);
    team.multiply(walk.inverse, walk.target, columns.direction);
}

template <class Team, class Lines>
HOUDINI_FUNCTION void move(Team &team, Lines &lines, const Walk &walk, const Side &moving,
                           double step) {
    if (step == 0) return;
    double *value = moving.value;
    const double *direction = moving.direction;
    team.each(walk.basis.extent, [=](int slot) { value[slot] += step * direction[slot]; });
    lines.move(team, walk, step);
}

// At the end of a path many constraints often reach their bounds together, and the error that x has
// gathered can exceed a tie. So a block just before the end is tested again, with a wider tie.
template <class Team, class Lines>
HOUDINI_FUNCTION Block primal_block(Team &team, Lines &column_lines, const Round &round, Walk &walk,
                                    double length, double reach) {
    const double tie = walk.rows.tie, margin = tie / round.tie * round.margin;
    const bool is_last = walk.reached + 1 == round.stop_count;
    Block block = {};
    for (bool wide = false;; wide = true) {
        walk.rows.tie = walk.columns.value_tie = wide ? margin : tie;
        const Block found = ratio_test<true>(team, column_lines, round, walk, length, reach);
        if (!wide || found.kind == Block::NOTHING) block = found;
        if (wide || !is_last || found.kind == Block::NOTHING || reach - found.step > margin) break;
    }
    walk.rows.tie = walk.columns.value_tie = tie;
    return block;
}

// Lowers delta, moving x along d, until a row or an entry of x blocks or the next stop is reached.
template <class Team, class Lines>
HOUDINI_FUNCTION Block primal_update(Team &team, Lines &column_lines, const Round &round,
                                     Walk &walk) {
    const double stop = round.stops[walk.reached];
    aim_primal_direction(team, walk);
    // Otherwise d was updated with the basis, which a small pivot would spoil.
    if (walk.ill_conditioned) team.multiply(walk.inverse, walk.target, walk.columns.direction);
    const double length = refine<false>(team, round, walk, walk.columns.direction);
    const Block block =
        primal_block(team, column_lines, round, walk, length, larger(walk.delta - stop, 0));
    move(team, column_lines, walk, walk.columns, block.step);
    walk.delta = block.kind == Block::NOTHING ? smaller(stop, walk.delta) : walk.delta - block.step;
    return block;
}

// Moves y along e until a column or an entry of y blocks.
template <class Team, class Lines>
HOUDINI_FUNCTION Block dual_update(Team &team, Lines &row_lines, const Round &round, Walk &walk,
                                   const Change &freed) {
    if (freed.leaving >= 0) unmask<false>(team, row_lines, walk, freed.leaving);
    const Block block = ratio_test<false>(team, row_lines, round, walk, freed.length, UNBOUNDED);
    if (block.kind != Block::NOTHING) move(team, row_lines, walk, walk.rows, block.step);
    return block;
}

// Nothing blocks e, so it proves that no smaller delta is feasible. The basis stays as it was.
template <class Team>
HOUDINI_FUNCTION void end_infeasible(Team &team, Walk &walk, double *ray, const Change &freed) {
    const Side &rows = walk.rows;
    team.each(walk.basis.extent, [&](int slot) {
        ray[slot] = rows.sign[slot] * rows.direction[slot] > 0 ? rows.direction[slot] : 0;
        if (slot == freed.entering) rows.sign[slot] = 0;
    });
    walk.status = INFEASIBLE;
}

// Values within a tie of zero are left out, so that supports are exact.
template <class Team>
HOUDINI_FUNCTION int log_side(Team &team, const Walk &walk, const Side side, Index *index,
                              double *value) {
    const int *slots = walk.slot_list;
    const auto counts = [=](int slot) { return slot_candidate(side, slot).slack > side.value_tie; };
    const int size = team.select(walk.basis.extent, counts, walk.slot_list);
    team.each(size, [=](int item) {
        index[item] = side.index[slots[item]];
        value[item] = side.value[slots[item]];
    });
    return size;
}

template <class Team>
HOUDINI_FUNCTION void record(Team &team, const Round &round, Index problem, Walk &walk) {
    const Index first = problem * round.log_length, entry = first + walk.logged++;
    const Index y = first * round.capacity + walk.rows_logged,
                x = first * round.capacity + walk.columns_logged;
    const int rows = log_side(team, walk, walk.rows, round.log_rows + y, round.log_y + y);
    const int columns = log_side(team, walk, walk.columns, round.log_columns + x, round.log_x + x);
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

// Takes one problem of the round at most round.steps steps further down its path.
template <class Team, class Rows, class Columns>
HOUDINI_FUNCTION void advance(Team &team, Rows &row_lines, Columns &column_lines,
                              const Round &round, Index problem, const Scratch &scratch) {
    Walk walk = open_walk(round, problem, scratch);
    if (walk.status == RUNNING) resume(team, row_lines, column_lines, walk);

    for (Index step = 0; step < round.steps && may_step(round, walk); ++step) {
        const Block primal = primal_update(team, column_lines, round, walk);
        const bool at_stop = primal.kind == Block::NOTHING;
        if (at_stop || (round.trace && primal.step > 0)) record(team, round, problem, walk);
        if (at_stop) {
            if (++walk.reached == round.stop_count) walk.status = OPTIMAL;
            continue;
        }

        const Change freed = free_edge<true>(team, row_lines, column_lines, round, walk, primal,
                                             walk.rows.direction);
        const Block dual = dual_update(team, row_lines, round, walk, freed);
        if (dual.kind == Block::NOTHING) {
            end_infeasible(team, walk, round.ray + problem * round.capacity, freed);
            break;
        }

        if (dual.kind == Block::SLOT) unmask<true>(team, column_lines, walk, dual.index);
        const Change answer =
            free_edge<false>(team, column_lines, row_lines, round, walk, dual, walk.edge);
        update_basis(team, walk, freed, answer, primal.speed, dual.speed);
        walk.stalls = primal.step > 0 || dual.step > 0 ? 0 : walk.stalls + 1;
        walk.pivots += 1;
        if (walk.drifted) walk.status = STALE;
    }
    team.once([&] { close_walk(round, problem, walk); });
}

}  // namespace houdini
