// Inverts the basis that a start brings, while it is in the cache.
#pragma once

#include "../../team.hpp"
#include "../threads/loops.hpp"

namespace houdini {
namespace {

template <class T>
inline void exchange(T &one, T &other) {
    const T kept = one;
    one = other, other = kept;
}

inline void transpose(const Square &matrix) {
    for (int row = 1; row < matrix.extent; ++row) {
        for (int column = 0; column < row; ++column)
            exchange(at<false>(matrix, row, column), at<true>(matrix, row, column));
    }
}

// Inverts a matrix in place by Gauss-Jordan elimination, with the largest pivot of each column.
// Returns false if a pivot is not above `least_pivot`. The rows must be zero from the extent up to
// `width`, and `swaps` is working memory.
inline bool invert(const Square &matrix, int width, double least_pivot, int *swaps) {
    const int size = matrix.extent;
    const auto line = [=](int row) { return matrix.data + Index(row) * matrix.stride; };
    for (int step = 0; step < size; ++step) {
        int best = step;
        for (int row = step + 1; row < size; ++row)
            best = magnitude(line(row)[step]) > magnitude(line(best)[step]) ? row : best;
        double *const own = line(step), *const other = line(swaps[step] = best);
        if (best != step) Loops::each(width, [=](int i) { exchange(own[i], other[i]); });
        if (!(magnitude(own[step]) > least_pivot)) return false;
        const double reciprocal = 1 / own[step];
        Loops::each(width, [=](int i) { own[i] *= reciprocal; });
        for (int row = 0; row < size; ++row) {
            double *const target = line(row);
            const double multiple = target[step];
            if (row == step || multiple == 0) continue;
            Loops::each(width, [=](int i) { target[i] -= multiple * own[i]; });
            target[step] = -multiple * reciprocal;
        }
        own[step] = reciprocal;
    }
    for (int row = 0; row < size; ++row) {
        for (int step = size - 1; step >= 0; --step)
            exchange(line(row)[step], line(row)[swaps[step]]);
    }
    return true;
}

}  // namespace
}  // namespace houdini
