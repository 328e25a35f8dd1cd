// One problem of a round, seen as two sides that mirror each other: its rows and its columns.
#pragma once

#include "team.hpp"

namespace houdini {

// The rows limit A x and carry y. The columns limit A'y and carry x.
struct Side {
    // A position is one row or column of A. The product at each must stay within
    // [lower - delta * lower_growth, upper + delta * upper_growth]. Either growth may be negative,
    // but not their sum.
    int count;
    const double *lower, *upper;                // (count,)
    const double *lower_growth, *upper_growth;  // (count,) columns have none
    const double *scale;                        // (count,) |A_ij| <= row scale_i * column scale_j
    const double *tolerance;  // (count,) slack below tie * tolerance counts as none
    double tie;
    double near;  // a row that blocks this close to the last stop may be rounding

    double *product;  // (count,) A x or A'y; NaN at an active position, to mask it
    double *rate;     // (count,) how the product changes along the other side's direction

    // A slot holds one active position, or has sign 0.
    Index *index;          // (capacity,)
    double *sign;          // (capacity,)
    double *value;         // (capacity,) y or x
    double *direction;     // (capacity,) e or d
    double *slot_scale;    // (capacity,) scale[index]
    double *mix;           // (capacity,) an arbitrary weight for each slot that the inverse covers
    double *checksum;      // (capacity,) the other side's lines of the basis, summed by their mix
    double *perturbation;  // (capacity,) of y during a stall: see ties.hpp. Columns have none
    double value_tie;      // a value below value_tie / scale counts as zero
};

// Returns the growth of a row's upper bound if `side` is positive, and otherwise of its lower.
HOUDINI_FUNCTION double growth_of(const Side &rows, Index position, double side) {
    return (side > 0 ? rows.upper_growth : rows.lower_growth)[position];
}

struct WorkVectors {
    double *edge, *target, *residual, *correction;  // (capacity,)
    double *perturbed;                              // (n,) the product of the perturbation
    int *shortlist, *slot_list;                     // the positions, and the slots, that may block
};

// A CUDA block keeps one copy of a record for all its threads, which have no registers for it.
template <class Record>
#ifdef __CUDACC__
using Kept = Record &;
#else
using Kept = Record;
#endif

// Where one problem stands during a round.
struct Iterate {
    Kept<Side> rows, columns;
    Kept<WorkVectors> work;
    Square basis;     // A[rows, columns]
    Inverse inverse;  // zero in the rows and columns of free slots
    int size;         // active rows, and as many active columns
    double delta, fresh_delta, pivot_delta;
    double clear;  // nothing blocks the present d above this delta
    int pivots, status, reached, stalls;
    int recent_pivots;  // since the iterate was last resumed
    int logged, rows_logged, columns_logged;
    // These four share one register, of which the CUDA kernel has none to spare.
    bool ill_conditioned : 1;  // a correction has been more than noise, so refine every solve
    bool drifted : 1, has_strayed : 1;
    bool is_stalled : 1;  // so the dual ratio test must list every tie
    int refinements;      // in this round

    // A primal step moves x, and the rows limit it. A dual step moves y, and the columns limit it.
    template <bool primal>
    HOUDINI_METHOD const Side &limited() const {
        return primal ? rows : columns;
    }
    template <bool primal>
    HOUDINI_METHOD const Side &moving() const {
        return primal ? columns : rows;
    }
};

// Returns one problem's iterate, which points into the round's arrays and into the scratch memory.
template <class Team>
HOUDINI_FUNCTION Iterate open_iterate(Team &team, const Round &round, Index problem,
                                      const Scratch &scratch) {
    const Index m = round.m, n = round.n, slots = problem * round.capacity;
    const int capacity = int(round.capacity);
    const Index matrix = round.matrix[problem], costs = round.cost_row[problem];
    Side rows = {}, columns = {};
    rows.tie = columns.value_tie = round.tie * round.fresh_delta[problem];

    rows.near = round.near[problem];
    rows.count = int(m);
    rows.lower = round.listed ? scratch.bounds : round.lower + problem * m;
    rows.upper = round.listed ? scratch.bounds : round.upper + problem * m;
    rows.tolerance = round.row_weights + matrix * m;
    rows.lower_growth = round.growth_width ? round.lower_growth + problem * m : rows.tolerance;
    rows.upper_growth = round.growth_width ? round.upper_growth + problem * m : rows.tolerance;
    rows.scale = round.row_scale + matrix * m;
    rows.product = scratch.positions;
    rows.rate = rows.product + m;
    rows.index = round.rows + slots;
    rows.sign = round.row_signs + slots;
    rows.value = round.y + slots;
    rows.perturbation = round.perturbation + slots;
    rows.direction = scratch.slots;
    rows.slot_scale = scratch.slots + capacity;
    rows.mix = scratch.slots + 8 * capacity;
    rows.checksum = scratch.slots + 9 * capacity;
    rows.value_tie = round.tie * round.cost_unit[costs];

    columns.count = int(n);
    columns.lower = round.dual_lower + costs * n;
    columns.upper = round.dual_upper + costs * n;
    columns.scale = round.column_scale + matrix * n;
    columns.tolerance = round.cost_scale + costs * n;
    columns.tie = round.tie;
    columns.product = scratch.positions + 2 * m;
    columns.rate = columns.product + n;
    columns.index = round.columns + slots;
    columns.sign = round.column_signs + slots;
    columns.value = round.x + slots;
    columns.direction = scratch.slots + 2 * capacity;
    columns.slot_scale = scratch.slots + 3 * capacity;
    columns.mix = scratch.slots + 10 * capacity;
    columns.checksum = scratch.slots + 11 * capacity;

    double *const spare = scratch.slots + 4 * capacity;
    const WorkVectors work = {spare,
                              spare + capacity,
                              spare + 2 * capacity,
                              spare + 3 * capacity,
                              scratch.perturbed,
                              scratch.lists + capacity,
                              scratch.lists};
    Iterate iterate = {team.keep(0, rows), team.keep(1, columns), team.keep(2, work)};
    iterate.basis = {round.basis + slots * capacity, 0, capacity};
    iterate.inverse = {{round.inverse + slots * capacity, 0, capacity}};
    iterate.delta = round.delta[problem];
    iterate.pivot_delta = round.pivot_delta[problem];
    iterate.fresh_delta = round.fresh_delta[problem];
    iterate.has_strayed = round.has_strayed[problem];
    iterate.status = int(round.status[problem]);
    iterate.reached = int(round.reached[problem]);
    iterate.pivots = int(round.pivots[problem]);
    iterate.stalls = int(round.stalls[problem]);
    return iterate;
}

// Writes the iterate's scalars back into the round's arrays.
HOUDINI_FUNCTION void close_iterate(const Round &round, Index problem, const Iterate &iterate) {
    round.delta[problem] = iterate.delta;
    round.fresh_delta[problem] = iterate.fresh_delta;
    round.near[problem] = iterate.rows.near;
    round.pivot_delta[problem] = iterate.pivot_delta;
    round.has_strayed[problem] = iterate.has_strayed;
    round.status[problem] = iterate.status;
    round.reached[problem] = iterate.reached;
    round.pivots[problem] = iterate.pivots;
    round.stalls[problem] = iterate.stalls;
    Index *filled = round.log_filled + 3 * problem;
    filled[0] = iterate.logged, filled[1] = iterate.rows_logged, filled[2] = iterate.columns_logged;
}

}  // namespace houdini
