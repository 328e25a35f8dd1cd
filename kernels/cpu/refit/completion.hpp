// One sweep of the Gaussian maximum likelihood on a graph.
// houdini_accel/_statistics/graphs/refit.py explains it, and states it in NumPy.
#pragma once

#include "../threads/loops.hpp"
#include "task.hpp"

namespace houdini {
namespace {

// Solves W[near, near] beta = S[near, j] by Cholesky's method, or returns false.
inline bool regress(const Completion &graph, Index j) {
    const Index first = graph.starts[j], *near = graph.neighbours + first;
    const int degree = int(graph.starts[j + 1] - first), stride = (degree + 8) / 8 * 8;
    double *const factor = graph.factor, *const beta = graph.coefficients + first;
    // Row i of the upper factor, with the right-hand side as one more column.
    for (int i = 0; i < degree; ++i) {
        double *row = factor + Index(i) * stride;
        const double *line = graph.completed + near[i] * graph.size;
        const int begin = i / DOUBLES * DOUBLES;
        for (int k = begin; k < stride; ++k) row[k] = k >= i && k < degree ? line[near[k]] : 0;
        row[degree] = graph.covariance[j * graph.size + near[i]];
        for (int k = begin; k <= degree; k += DOUBLES) {
            Doubles sums[4] = {load(row + k)};
            const double *above = factor;
            for (int left = i; left >= 4; left -= 4) {
                for (int r = 0; r < 4; ++r, above += stride) sums[r] -= above[i] * load(above + k);
            }
            for (; above < row; above += stride) sums[0] -= above[i] * load(above + k);
            store(row + k, (sums[0] + sums[1]) + (sums[2] + sums[3]));
        }
        if (!(row[i] > graph.least_pivot)) return false;
        const double unit = 1 / __builtin_sqrt(row[i]);
        Loops::each(degree + 1 - i, [=](int k) { row[i + k] *= unit; });
    }
    for (int i = degree - 1; i >= 0; --i) {
        const double *row = factor + Index(i) * stride;
        const double known =
            Loops::sum(degree - 1 - i, [=](int k) { return row[i + 1 + k] * beta[i + 1 + k]; });
        beta[i] = (row[degree] - known) / row[i];
    }
    return true;
}

// Returns the largest change of an entry, or infinity if a block was not positive definite.
//
// Writing a column costs a cache miss for each entry. So a block of new rows is mirrored at once,
// and until then only into the rows that are read.
inline double complete(const Completion &graph) {
    constexpr int BLOCK = 32;
    const Index size = graph.size;
    double change = 0, *const fresh = graph.column, *const all = graph.completed;
    for (Index top = 0; top < size; top += BLOCK) {
        const Index bottom = top + BLOCK < size ? top + BLOCK : size;
        const auto mirror = [=](Index line, Index end) {
            for (Index j = top; j < end; ++j) all[line * size + j] = all[j * size + line];
        };
        for (Index j = top; j < bottom; ++j) {
            const Index *near = graph.neighbours + graph.starts[j];
            const int degree = int(graph.starts[j + 1] - graph.starts[j]);
            for (int i = 0; i < degree; ++i) {
                if (near[i] < top || near[i] >= bottom) mirror(near[i], j);
            }
            if (!regress(graph, j)) return __builtin_inf();
            const double *beta = graph.coefficients + graph.starts[j];
            sum_lines(
                degree, [=](int i) { return all + near[i] * size; }, [=](int i) { return beta[i]; },
                1, 0, int(size), fresh);
            double *const row = all + j * size;
            fresh[j] = row[j];
            change = larger(change, -Loops::least(int(size), [=](int i) {
                                return -magnitude(fresh[i] - row[i]);
                            }));
            const double beyond = graph.relaxation - 1;
            Loops::each(int(size),
                        [=](int i) { row[i] = fresh[i] + beyond * (fresh[i] - row[i]); });
            for (Index i = top; i < bottom; ++i) all[i * size + j] = row[i];
        }
        for (Index line = 0; line < size; ++line) {
            if (line < top || line >= bottom) mirror(line, bottom);
        }
    }
    return change;
}

}  // namespace
}  // namespace houdini
