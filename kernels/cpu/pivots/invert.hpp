// Inverts the basis that a start brings, while it is in the cache.
#pragma once

#include "../../team.hpp"
#include "../threads/loops.hpp"
#include "rectangle.hpp"

namespace houdini {
namespace {

// The columns that are eliminated together, for which the rest of the matrix is passed over once.
constexpr int PANEL = 8;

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

// Runs Gauss-Jordan elimination on `count` columns from `first`, which are the rows of `panel`.
// Its exchanges of rows are made in the matrix too, and are noted in `swaps`.
inline bool eliminate(const Square &matrix, const Rectangle panel, int first, int count,
                      double least_pivot, int *swaps) {
    const int size = matrix.extent;
    const Rectangle rows = {matrix.data, matrix.stride};
    for (int place = 0; place < count; ++place) {
        const int step = first + place;
        double *const own = panel.row(place);
        const double largest =
            -Loops::least(size - step, [=](int i) { return -magnitude(own[step + i]); });
        if (!(largest > least_pivot)) return false;
        const auto is_largest = [=](int i) { return magnitude(own[step + i]) == largest; };
        const int best = swaps[step] = step + Loops::first(size - step, is_largest);
        if (best != step) {
            double *const upper = rows.row(step), *const lower = rows.row(best);
            Loops::each(size, [=](int i) { exchange(upper[i], lower[i]); });
            for (int other = 0; other < count; ++other)
                exchange(panel.row(other)[step], panel.row(other)[best]);
        }
        const double reciprocal = 1 / own[step];
        for (int other = 0; other < count; ++other) {
            double *const target = panel.row(other);
            const double multiple = target[step] * reciprocal;
            if (other == place || multiple == 0) continue;
            Loops::each(size, [=](int i) { target[i] -= multiple * own[i]; });
            target[step] = multiple;
        }
        Loops::each(size, [=](int i) { own[i] *= -reciprocal; });
        own[step] = reciprocal;
    }
    return true;
}

// Inverts a matrix in place by Gauss-Jordan elimination, with the largest pivot of each column.
// Returns false if a pivot is not above `least_pivot`. The rows must be zero from the extent up to
// `width`. `swaps` is working memory, and so are 2 * PANEL rows of `work`.
inline bool invert(const Square &matrix, int width, double least_pivot, int *swaps,
                   const Rectangle work) {
    const int size = matrix.extent;
    const Rectangle rows = {matrix.data, matrix.stride};
    const Rectangle panel = work, pivot_rows = {work.row(PANEL), work.stride};
    for (int first = 0; first < size; first += PANEL) {
        const int count = size - first < PANEL ? size - first : PANEL;
        for (int row = 0; row < size; ++row) {
            for (int place = 0; place < count; ++place)
                panel.row(place)[row] = rows.row(row)[first + place];
        }
        if (!eliminate(matrix, panel, first, count, least_pivot, swaps)) return false;

        // The panel now says what multiple of each pivot's row every row gets. In its own columns
        // those rows are taken to be the identity, which puts the panel itself there.
        for (int row = 0; row < size; ++row) {
            for (int place = 0; place < count; ++place) rows.row(row)[first + place] = 0;
        }
        for (int place = 0; place < count; ++place) {
            double *const line = rows.row(first + place), *const kept = pivot_rows.row(place);
            Loops::each(width, [=](int i) { kept[i] = -line[i], line[i] = 0; });
            kept[first + place] = -1;
        }
        subtract_products(rows, width, 0, size, panel, pivot_rows, count);
    }
    for (int step = size - 1; step >= 0; --step) {
        for (int row = 0; row < size && swaps[step] != step; ++row)
            exchange(rows.row(row)[step], rows.row(row)[swaps[step]]);
    }
    return true;
}

}  // namespace
}  // namespace houdini
