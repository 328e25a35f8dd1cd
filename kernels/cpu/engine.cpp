// Built once for each instruction set, with HOUDINI_ENGINE naming the result.
#include "engine.hpp"

#include "../homotopy.hpp"
#include "screened_lines.hpp"
#include "sparse_lines.hpp"

namespace houdini {
namespace {

void advance_task(const Task &task, Index problem) {
    const Round &round = *task.round;
    CpuTeam team{*task.crew};
    if (task.rows.kind == Source::COMPRESSED) {
        SparseLines rows{task.rows, task.row_store}, columns{task.columns, task.column_store};
        advance(team, rows, columns, round, problem, task.scratch);
    } else {
        ScreenedLines rows{task.rows, task.row_store, round.row_scale, round.column_scale};
        ScreenedLines columns{task.columns, task.column_store, round.column_scale, round.row_scale};
        advance(team, rows, columns, round, problem, task.scratch);
    }
}

// The larger of two numbers, or NaN if either is.
inline double larger_or_nan(double a, double b) { return (b > a) | (b != b) ? b : a; }

void largest(const Source &source, Index line_count, const double *factor, double *out, Crew &crew) {
    const Index line_stride = source.line_stride, position_stride = source.position_stride;
    CpuTeam{crew}.share(source.length, line_count, [=](int begin, int end) {
        if (position_stride != 1) {
            for (int position = begin; position < end; ++position) {
                const double *entries = source.values + position * position_stride;
                out[position] = CpuTeam::reduce(int(line_count), 0, [=](int line) {
                    return magnitude(entries[line * line_stride]) * factor[line];
                }, larger_or_nan);
            }
            return;
        }
        double *part = out + begin;
        CpuTeam::each(end - begin, [=](int i) { part[i] = 0; });
        for (Index line = 0; line < line_count; ++line) {
            const double *entries = source.values + line * line_stride + begin, weight = factor[line];
            CpuTeam::each(end - begin, [=](int i) {
                part[i] = larger_or_nan(part[i], magnitude(entries[i]) * weight);
            });
        }
    });
}

}  // namespace

const Engine HOUDINI_ENGINE = {advance_task, largest};

}  // namespace houdini
