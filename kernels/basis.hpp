// Changes the basis B = A[rows, columns], and updates its explicit inverse.
#pragma once

#include "ratio_test.hpp"
#include "solves.hpp"

namespace houdini {

// What an event does to the basis: a line enters at a new slot, or the other side frees a slot.
struct Change {
    int entering, leaving;  // slots, or -1
    double length;          // of e, after a primal block
};

// Grows the extent of the basis to whole vectors of eight slots, which spares loops their
// remainders.
HOUDINI_FUNCTION void extend_basis(Iterate &iterate, int slots) {
    const int rounded = (slots + 7) / 8 * 8, capacity = int(iterate.basis.stride);
    iterate.basis.extent = iterate.inverse.stored.extent = rounded < capacity ? rounded : capacity;
}

// Makes a position active in the first free slot, and returns that slot.
template <class Team>
HOUDINI_FUNCTION int occupy_slot(Team &team, Iterate &iterate, const Side &side, int position,
                                 double sign) {
    const int extent = iterate.basis.extent;
    const int slot = team.first(extent, [&](int slot) { return side.sign[slot] == 0; });
    if (slot == extent) extend_basis(iterate, extent + 1);
    team.once([&] {
        side.index[slot] = position;
        side.sign[slot] = sign;
        side.slot_scale[slot] = side.scale[position];
        side.product[position] = not_a_number();
    });
    return slot;
}

// Works out the direction that a block frees on the limited side: e after a primal block, and after
// a dual block the edge along which d changes. It keeps every other active constraint active.
template <bool primal, class Team, class Own, class Crossing>
HOUDINI_FUNCTION Change free_edge(Team &team, Own &own, Crossing &crossing, const Round &round,
                                  Iterate &iterate, const Block &block, double *edge) {
    const Side &limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
    const double orientation = primal ? 1 : -1;  // y takes the side's sign, x the opposite
    double *target = iterate.work.target;
    // Only e moves a value. An error in the other edge shows in the next d, which is refined.
    const auto refined_length = [&] {
        return primal ? refine<true>(team, round, iterate, edge) : 0;
    };

    if (block.kind == Block::SLOT) {
        const int slot = block.index;
        const double sign = orientation * moving.sign[slot];
        team.template read_line<primal>(iterate.inverse, slot, edge);
        team.each(iterate.basis.extent, [=](int other) {
            target[other] = other == slot ? sign : 0;
            edge[other] *= sign;
        });
        return {-1, slot, refined_length()};
    }

    const double sign = orientation * block.side;
    const int slot = occupy_slot(team, iterate, limited, block.index, sign);
    own.load(team, slot, block.index);
    crossing.mask(block.index);
    const Square basis = iterate.basis;
    team.each(basis.extent, [&](int other) {
        const double entry = moving.sign[other] != 0 ? crossing.entry(other, block.index) : 0;
        at<!primal>(basis, slot, other) = entry;
        target[other] = -sign * entry;
    });
    apply<primal>(team, iterate.inverse, target, edge);
    const double length = refined_length();
    team.once([&] { edge[slot] = sign; });
    return {slot, -1, length + limited.slot_scale[slot]};
}

// Puts a leaving position on its bound, and lets it take part in ratio tests again.
template <bool row, class Team, class Lines>
HOUDINI_FUNCTION void unmask(Team &team, Lines &crossing, const Iterate &iterate, int slot) {
    const Side &side = iterate.limited<row>();
    team.once([&] {
        const Index position = side.index[slot];
        const double outward = row ? side.sign[slot] : -side.sign[slot];
        side.product[position] = outward > 0 ? side.upper[position] : side.lower[position];
        if (row)
            side.product[position] += outward * iterate.delta * growth_of(side, position, outward);
        side.value[slot] = 0;
        crossing.unmask(iterate, slot);
    });
}

// Frees a slot, and takes its line out of the checksums and the inverse.
template <bool row, class Team>
HOUDINI_FUNCTION void vacate_slot(Team &team, const Iterate &iterate, int slot) {
    const Side &side = iterate.limited<row>();
    count_line<row>(team, iterate, slot, false);
    team.template clear_line<!row>(iterate.inverse, slot);
    team.once([&] { side.sign[slot] = side.value[slot] = side.direction[slot] = 0; });
}

// Ends a pivot. Growing, shrinking and both swaps are the same rank-one update: inverse -= edge e'
// / pivot.
template <class Team>
HOUDINI_FUNCTION void update_basis(Team &team, Iterate &iterate, const Change &primal_change,
                                   const Change &dual_change, double primal_speed, double pivot) {
    double *edge = iterate.work.edge, *d = iterate.columns.direction;
    team.each(iterate.basis.extent, [=](int slot) {
        edge[slot] /= pivot;
        d[slot] += primal_speed * edge[slot];
    });
    team.subtract_outer(iterate.inverse, edge, iterate.rows.direction);
    if (primal_change.entering >= 0) count_line<true>(team, iterate, primal_change.entering, true);
    if (dual_change.entering >= 0) count_line<false>(team, iterate, dual_change.entering, true);
    if (primal_change.leaving >= 0) vacate_slot<false>(team, iterate, primal_change.leaving);
    if (dual_change.leaving >= 0) vacate_slot<true>(team, iterate, dual_change.leaving);
    iterate.size += (dual_change.entering >= 0) - (primal_change.leaving >= 0);
}

}  // namespace houdini
