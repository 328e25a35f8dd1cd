// The choice among constraints that all block at once. houdini_accel/_engines/ties.py explains both
// rules, and states them under the same names.
#pragma once

#include "ratio_test.hpp"

namespace houdini {

HOUDINI_FUNCTION bool is_tied(const Candidate &candidate, double floor) {
    return approaches(candidate, floor) && candidate.slack <= candidate.tolerance;
}

// Of the rows and the entries of x that block at once, the fastest for its kind.
template <class Team>
HOUDINI_FUNCTION Block fastest_for_kind(Team &team, const Walk &walk, const Block &block,
                                        double floor) {
    if (block.kind == Block::NOTHING || block.step != 0) return block;
    const Side &rows = walk.rows, &columns = walk.columns;
    const auto offer = [&](int code) {
        const Candidate tied = candidate_of<true>(walk, code);
        return is_tied(tied, floor) ? Choice{tied.speed / tied.scale, code} : no_choice();
    };
    const Choice entry =
        team.best(walk.basis.extent, [&](int slot) { return offer(2 * rows.count + slot); });
    if (entry.code < 0) return block;
    const Choice row = team.best(block.listed, [&](int item) {
        const int position = walk.work.shortlist[item];
        return better(offer(position), offer(rows.count + position));
    });
    if (row.code < 0) return block;
    const double squares = team.sum(walk.basis.extent - 1, [&](int slot) {
        const double sample = at<false>(walk.basis, slot + 1, slot) /
                              (rows.slot_scale[slot + 1] * columns.slot_scale[slot]);
        return rows.sign[slot + 1] != 0 && columns.sign[slot] != 0 ? sample * sample : 0;
    });
    if (squares == 0) return block;
    const bool entry_wins = squares * entry.score * entry.score > row.score * row.score;
    return block_of<true>(walk, entry_wins ? entry.code : row.code, block.listed);
}

// Between 1 and 2, and the same on every engine.
HOUDINI_FUNCTION double jitter(Index code) {
    constexpr Index PRIME = 16777213;
    const Index mixed = (code % PRIME + 1) * 9999991 % PRIME;
    return 1 + double(mixed * mixed % PRIME) / PRIME;
}

// At the start of a stall the perturbation of y is positive, and too small to reach any cost's.
template <class Team>
HOUDINI_FUNCTION void prepare_perturbation(Team &team, const Round &round, const Walk &walk,
                                           int entering) {
    const Side &rows = walk.rows;
    const bool begins = walk.stalls == round.patience;
    const double unit = rows.value_tie / (4 * (walk.size + 1));
    team.each(walk.basis.extent, [&](int slot) {
        double &own = rows.perturbation[slot];
        if (begins) own = rows.sign[slot] * unit * jitter(rows.index[slot]) / rows.slot_scale[slot];
        if (rows.sign[slot] == 0 || slot == entering) own = 0;
    });
}

// Of the constraints that tie with `block` at a step of zero, the first that the perturbation of y
// meets. It moves there.
template <class Team, class Lines>
HOUDINI_FUNCTION Block break_tie(Team &team, Lines &row_lines, const Round &round, const Walk &walk,
                                 const Block &block, int entering, double length) {
    const Side &rows = walk.rows, &columns = walk.columns;
    const double floor = *round.pivot * length;
    double *products = walk.work.perturbed;
    prepare_perturbation(team, round, walk, entering);
    row_lines.multiply(team, walk, rows.perturbation, block.listed, products);

    const auto perturbed_slack = [&](int code, const Candidate &tied) {
        const int slot = code - 2 * columns.count;
        if (slot >= 0)
            return larger(rows.sign[slot] * rows.slot_scale[slot] * rows.perturbation[slot], 0);
        const double product =
            code < columns.count ? products[code] : -products[slot + columns.count];
        return larger(tied.tolerance * jitter(code) - product, 0);
    };
    const auto offer = [&](int code) {
        const Candidate tied = candidate_of<false>(walk, code);
        if (!is_tied(tied, floor)) return no_choice();
        const double room = perturbed_slack(code, tied) + round.small_pivot * tied.tolerance;
        return Choice{tied.speed / room, code};
    };
    const int *positions = walk.work.shortlist;
    const int code =
        team.best(block.listed + walk.basis.extent,
                  [&](int item) {
                      if (item >= block.listed)
                          return offer(2 * columns.count + item - block.listed);
                      return better(offer(positions[item]), offer(columns.count + positions[item]));
                  })
            .code;
    if (code < 0) return block;  // only after an overflow

    const Candidate winner = candidate_of<false>(walk, code);
    const double step = perturbed_slack(code, winner) / winner.speed;
    team.each(walk.basis.extent,
              [&](int slot) { rows.perturbation[slot] += step * rows.direction[slot]; });
    return block_of<false>(walk, code, block.listed);
}

}  // namespace houdini
