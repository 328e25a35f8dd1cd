// The choice among constraints that all block at once. houdini_accel/_engines/ties.py explains both
// rules, and states them under the same names.
#pragma once

#include "ratio_test.hpp"

namespace houdini {

HOUDINI_FUNCTION bool is_tied(const Candidate &candidate, double least_speed) {
    return approaches(candidate, least_speed) && candidate.slack <= candidate.tolerance;
}

// Returns the fastest for its kind, of the rows and the entries of x that block at once.
template <class Team>
HOUDINI_FUNCTION Block fastest_for_kind(Team &team, const Iterate &iterate, const Block &block,
                                        double least_speed) {
    if (block.kind == Block::NOTHING || block.step != 0) return block;
    const Side &rows = iterate.rows, &columns = iterate.columns;
    const auto offer = [&](int code) {
        const Candidate tied = candidate_of<true>(iterate, code);
        return is_tied(tied, least_speed) ? Choice{tied.speed / tied.scale, code} : no_choice();
    };
    const Choice entry =
        team.best(iterate.basis.extent, [&](int slot) { return offer(2 * rows.count + slot); });
    if (entry.code < 0) return block;
    const Choice row = team.best(block.listed, [&](int item) {
        const int position = iterate.work.shortlist[item];
        return better(offer(position), offer(rows.count + position));
    });
    if (row.code < 0) return block;
    const double squares = team.sum(iterate.basis.extent - 1, [&](int slot) {
        const double sample = at<false>(iterate.basis, slot + 1, slot) /
                              (rows.slot_scale[slot + 1] * columns.slot_scale[slot]);
        return rows.sign[slot + 1] != 0 && columns.sign[slot] != 0 ? sample * sample : 0;
    });
    if (squares == 0) return block;
    const bool entry_wins = squares * entry.score * entry.score > row.score * row.score;
    return block_of<true>(iterate, entry_wins ? entry.code : row.code, block.listed);
}

// Returns a number between 1 and 2 that looks random, and is the same on every engine.
HOUDINI_FUNCTION double jitter(Index code) {
    constexpr Index PRIME = 16777213, MULTIPLIER = 9999991;  // as in ties.py
    const Index mixed = (code % PRIME + 1) * MULTIPLIER % PRIME;
    return 1 + double(mixed * mixed % PRIME) / PRIME;
}

// Clears the perturbation of y in free slots, and starts it in a new stall. Then the perturbation
// of y is positive, and too small to reach any cost's.
template <class Team>
HOUDINI_FUNCTION void prepare_perturbation(Team &team, const Round &round, const Iterate &iterate,
                                           int entering) {
    const Side &rows = iterate.rows;
    const bool begins = iterate.stalls == round.patience;
    const double unit = rows.value_tie / (4 * (iterate.size + 1));
    team.each(iterate.basis.extent, [&](int slot) {
        double &own = rows.perturbation[slot];
        if (begins) own = rows.sign[slot] * unit * jitter(rows.index[slot]) / rows.slot_scale[slot];
        if (rows.sign[slot] == 0 || slot == entering) own = 0;
    });
}

// Moves the perturbation of y to the first that it meets of the constraints which tie with `block`
// at a step of zero, and returns that one.
template <class Team, class Lines>
HOUDINI_FUNCTION Block break_tie(Team &team, Lines &row_lines, const Round &round,
                                 const Iterate &iterate, const Block &block, int entering,
                                 double length) {
    const Side &rows = iterate.rows, &columns = iterate.columns;
    const double least_speed = *round.pivot * length;
    double *products = iterate.work.perturbed;
    prepare_perturbation(team, round, iterate, entering);
    row_lines.multiply(team, iterate, rows.perturbation, block.listed, products);

    const auto perturbed_slack = [&](int code, const Candidate &tied) {
        const int slot = code - 2 * columns.count;
        if (slot >= 0)
            return larger(rows.sign[slot] * rows.slot_scale[slot] * rows.perturbation[slot], 0);
        const double product =
            code < columns.count ? products[code] : -products[slot + columns.count];
        return larger(tied.tolerance * jitter(code) - product, 0);
    };
    const auto offer = [&](int code) {
        const Candidate tied = candidate_of<false>(iterate, code);
        if (!is_tied(tied, least_speed)) return no_choice();
        const double room = perturbed_slack(code, tied) + round.small_pivot * tied.tolerance;
        return Choice{tied.speed / room, code};
    };
    const int *positions = iterate.work.shortlist;
    const int code =
        team.best(block.listed + iterate.basis.extent,
                  [&](int item) {
                      if (item >= block.listed)
                          return offer(2 * columns.count + item - block.listed);
                      return better(offer(positions[item]), offer(columns.count + positions[item]));
                  })
            .code;
    if (code < 0) return block;  // only after an overflow

    const Candidate winner = candidate_of<false>(iterate, code);
    const double step = perturbed_slack(code, winner) / winner.speed;
    team.each(iterate.basis.extent,
              [&](int slot) { rows.perturbation[slot] += step * rows.direction[slot]; });
    return block_of<false>(iterate, code, block.listed);
}

}  // namespace houdini
