// Dense float64 products on row-major blocks. Each output is summed in a fixed order.
#pragma once

#include "../../team.hpp"
#include "../vectors.hpp"

namespace houdini {
namespace {

struct Rectangle {
    double *data;
    Index stride;

    double *row(Index i) const { return data + i * stride; }
};

template <int count>
struct Constant {
    constexpr operator int() const { return count; }
};

// Calls work(count, first) for four rows at a time, and then for each that is left.
template <class Work>
inline void by_fours(int begin, int end, const Work work) {
    for (; begin + 4 <= end; begin += 4) work(Constant<4>{}, begin);
    for (; begin < end; ++begin) work(Constant<1>{}, begin);
}

// Calls work(zero, i) for each whole vector, and then for each number that is left.
template <class Work>
inline void along(int begin, int end, const Work work) {
    Index i = begin;
    for (; i + DOUBLES <= end; i += DOUBLES) work(Doubles{}, i);
    for (; i < end; ++i) work(0.0, i);
}

template <bool absolute, class Value>
inline Value term(Value product) {
    return absolute ? maximum(product, -product) : product;
}

// out[begin, end) becomes those rows times the vector.
template <bool absolute = false>
inline void dot_rows(const Rectangle matrix, int width, int begin, int end, const double *vector,
                     double *out) {
    by_fours(begin, end, [=](auto rows, int first) {
        Doubles sums[rows] = {};
        const double *line = matrix.row(first);
        Index i = 0;
        for (; i + DOUBLES <= width; i += DOUBLES) {
            for (int r = 0; r < rows; ++r)
                sums[r] += term<absolute>(load(line + r * matrix.stride + i) * load(vector + i));
        }
        for (int r = 0; r < rows; ++r) out[first + r] = total(sums[r]);
        for (; i < width; ++i) {
            for (int r = 0; r < rows; ++r)
                out[first + r] += term<absolute>(line[r * matrix.stride + i] * vector[i]);
        }
    });
}

// out[begin, end) gains weights[row] times each row, for row = chosen(0), ..., chosen(count - 1).
template <bool absolute = false, class Chosen>
inline void add_rows(const Rectangle matrix, int count, Chosen chosen, const double *weights,
                     int begin, int end, double *out) {
    by_fours(0, count, [=](auto rows, int first) {
        const double *lines[rows];
        double factors[rows];
        for (int r = 0; r < rows; ++r) {
            lines[r] = matrix.row(chosen(first + r));
            factors[r] = weights[chosen(first + r)];
        }
        along(begin, end, [&](auto zero, Index i) {
            auto sum = read<decltype(zero)>(out + i);
            for (int r = 0; r < rows; ++r)
                sum += term<absolute>(factors[r] * read<decltype(zero)>(lines[r] + i));
            store(out + i, sum);
        });
    });
}

constexpr auto EVERY_ROW = [](int row) { return row; };

// Rows [begin, end) of the matrix lose the outer product of each pair of rows of left and right.
inline void subtract_products(const Rectangle matrix, int width, int begin, int end,
                              const Rectangle left, const Rectangle right, int rank) {
    by_fours(begin, end, [=](auto rows, int first) {
        const auto update = [=](auto zero, auto across, Index i) {
            using Vector = decltype(zero);
            Vector block[rows][across];
            double *corner = matrix.row(first) + i;
            for (int r = 0; r < rows; ++r) {
                for (int v = 0; v < across; ++v)
                    block[r][v] = read<Vector>(corner + r * matrix.stride + v * DOUBLES);
            }
            for (int pair = 0; pair < rank; ++pair) {
                for (int v = 0; v < across; ++v) {
                    const Vector factor = read<Vector>(right.row(pair) + i + v * DOUBLES);
                    for (int r = 0; r < rows; ++r)
                        block[r][v] -= left.row(pair)[first + r] * factor;
                }
            }
            for (int r = 0; r < rows; ++r) {
                for (int v = 0; v < across; ++v)
                    store(corner + r * matrix.stride + v * DOUBLES, block[r][v]);
            }
        };
        constexpr int ACROSS = REGISTERS / 8;
        int i = 0;
        for (; i + ACROSS * DOUBLES <= width; i += ACROSS * DOUBLES) {
            for (int r = 0; r < rows && rank > 8; ++r) {
                for (int v = 0; v < ACROSS * DOUBLES; v += 8)
                    __builtin_prefetch(matrix.row(first + r) + i + ACROSS * DOUBLES + v, 1);
            }
            update(Doubles{}, Constant<ACROSS>{}, i);
        }
        along(i, width, [=](auto zero, Index i) { update(zero, Constant<1>{}, i); });
    });
}

}  // namespace
}  // namespace houdini
