// Built once for each instruction set, with HOUDINI_ENGINE naming the result.
#include "engine.hpp"

#include "../homotopy.hpp"
#include "audit.hpp"
#include "largest.hpp"
#include "screened_lines.hpp"
#include "sparse_reader.hpp"

namespace houdini {
namespace {

void advance_task(const Task &task, Index problem) {
    const Round &round = *task.round;
    CpuTeam team{*task.crew};
    if (task.rows.kind == Source::COMPRESSED) {
        const Index slots = problem * round.capacity;
        ExactLines<false, SparseReader> rows{{task.rows, round.rows + slots}};
        ExactLines<true, SparseReader> columns{{task.columns, round.columns + slots}};
        advance(team, rows, columns, round, problem, task.scratch);
    } else {
        const int slots = int(round.capacity) + GROUP;
        ScreenedLines<false> rows(
            {task.rows, task.row_store, round.row_scale, round.column_scale, slots},
            *round.cost_unit);
        ScreenedLines<true> columns(
            {task.columns, task.column_store, round.column_scale, round.row_scale, slots},
            round.level[problem]);
        advance(team, rows, columns, round, problem, task.scratch);
    }
}

}  // namespace

const Engine HOUDINI_ENGINE = {advance_task, largest, multiply_and_compare};

}  // namespace houdini
