// Built once for each instruction set, with HOUDINI_BUILD naming the result.
#include "build.hpp"

#include "../homotopy.hpp"
#include "audit/audit.hpp"
#include "audit/gram_audit.hpp"
#include "largest.hpp"
#include "pivots/sparse_reader.hpp"
#include "pivots/start.hpp"
#include "refit/completion.hpp"
#include "screening/working_sets.hpp"

namespace houdini {
namespace {

// Runs the task's round, which has one problem, and returns the greatest extent of its basis.
__attribute__((noinline)) int follow(const Task &task) {
    constexpr Index problem = 0;
    const Round &round = *task.round;
    CpuTeam team(*task.pool, task.updates, round.capacity);
    if (task.rows.kind == Source::COMPRESSED) {
        const Index slots = problem * round.capacity;
        ExactLines<false, SparseReader> rows{{task.rows, round.rows + slots}};
        ExactLines<true, SparseReader> columns{{task.columns, round.columns + slots}};
        SparseTeam sparse(team, task, problem);
        advance(sparse, rows, columns, round, problem, task.scratch, NoShortcut{});
        return sparse.greatest_extent();
    }
    const int slots = int(round.capacity) + GROUP;
    ScreenedLines<false> rows(
        {task.rows, task.row_store, task.row_factor, task.column_factor, slots}, *round.cost_unit,
        false);
    ScreenedLines<true> columns(
        {task.columns, task.column_store, task.column_factor, task.row_factor, slots},
        round.fresh_delta[problem], round.growth_width > 0);
    advance(team, rows, columns, round, problem, task.scratch,
            WorkingSets(team, rows, columns, task, problem));
    return team.greatest_extent();
}

int advance_task(const Task &task) {
    return *task.round->status == STARTING ? Start(task, follow).run() : follow(task);
}

}  // namespace

const Build HOUDINI_BUILD = {advance_task,      largest,    is_symmetric,
                             copy_matrix,       copy_block, multiply_and_compare,
                             compare_and_clear, audit_gram, complete};

}  // namespace houdini
