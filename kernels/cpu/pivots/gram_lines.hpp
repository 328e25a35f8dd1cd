// Makes the lines and entries of a Gram matrix in float64.
#pragma once

#include "team.hpp"

namespace houdini {
namespace {

inline double dot(const double *left, const double *right, int count) {
    Doubles sums[4] = {};
    int i = 0;
    for (; i + 4 * DOUBLES <= count; i += 4 * DOUBLES) {
        for (int v = 0; v < 4; ++v)
            sums[v] += load(left + i + v * DOUBLES) * load(right + i + v * DOUBLES);
    }
    for (; i + DOUBLES <= count; i += DOUBLES) sums[0] += load(left + i) * load(right + i);
    double sum = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (; i < count; ++i) sum += left[i] * right[i];
    return sum;
}

// Makes positions [begin, end) of a line of a GRAM source.
inline void make_gram_line(const Source &z, Index index, int begin, int end, double *line) {
    const double *column = z.values + index * z.position_stride;
    sum_lines(
        z.samples, [=](int i) { return z.values + i * z.line_stride; },
        [=](int i) { return column[i * z.line_stride]; }, z.position_stride, begin, end, line);
    if (index >= begin && index < end) line[index] += z.ridge;
}

// Makes several whole lines, in one pass over a factor whose rows are contiguous. No line depends
// on which others are made with it.
inline void make_gram_lines(const Source &z, const Index *indices, int count,
                            double *const *lines) {
    constexpr int MOST = LineQueue::MOST_WORKERS, SPAN = 512, SAMPLES = 8;
    alignas(64) double sums[MOST][SPAN + 8], weights[SAMPLES][MOST];
    for (int begin = 0; begin < z.length; begin += SPAN) {
        const int span = z.length - begin < SPAN ? z.length - begin : SPAN;
        for (int i = 0; i < count; ++i) __builtin_memset(sums[i], 0, span * sizeof(double));
        for (int first = 0; first < z.samples; first += SAMPLES) {
            const int samples = z.samples - first < SAMPLES ? z.samples - first : SAMPLES;
            const Rectangle rows = {const_cast<double *>(z.values) + first * z.line_stride,
                                    z.line_stride};
            for (int sample = 0; sample < samples; ++sample) {
                for (int i = 0; i < count; ++i) weights[sample][i] = -rows.row(sample)[indices[i]];
            }
            subtract_products({sums[0], SPAN + 8}, span, 0, count, {weights[0], MOST},
                              {rows.data + begin, rows.stride}, samples);
        }
        for (int i = 0; i < count; ++i)
            __builtin_memcpy(lines[i] + begin, sums[i], span * sizeof(double));
    }
    for (int i = 0; i < count; ++i) lines[i][indices[i]] += z.ridge;
}

inline void make_sparse_gram_line(const Source &source, Index index, double *line) {
    const Source &z = *source.factor, &turned = *source.transposed, &means = *source.means;
    sum_lines(
        source.groups, [&](int i) { return means.values + i * means.line_stride; },
        [&](int i) { return -means.values[i * means.line_stride + index]; }, 1, 0, source.length,
        line);
    for (Index own = turned.starts[index]; own < turned.starts[index + 1]; ++own) {
        const Index sample = turned.positions[own];
        const double weight = turned.values[own];
        for (Index stored = z.starts[sample]; stored < z.starts[sample + 1]; ++stored)
            line[z.positions[stored]] += weight * z.values[stored];
    }
    line[index] += source.ridge;
}

}  // namespace
}  // namespace houdini
