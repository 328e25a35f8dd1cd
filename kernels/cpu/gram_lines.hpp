// Sums of lines in float64, and the lines and entries of a Gram matrix that they make.
#pragma once

#include "engine.hpp"
#include "team.hpp"

namespace houdini {
namespace {

// out[begin, end) of the sum over i of weight(i) * line(i), whose entries are `stride` apart.
template <class Line, class Weight>
void sum_lines(int count, Line line, Weight weight, Index stride, int begin, int end, double *out) {
    if (stride != 1) {
        for (int position = begin; position < end; ++position) {
            out[position] =
                CpuTeam::sum(count, [=](int i) { return weight(i) * line(i)[position * stride]; });
        }
        return;
    }
    out += begin;
    CpuTeam::each(end - begin, [=](int j) { out[j] = 0; });
    for (int i = 0; i < count; i += 4) {
        const double *lines[4];
        double weights[4];
        for (int r = 0; r < 4; ++r) {
            lines[r] = line(i + r < count ? i + r : i) + begin;
            weights[r] = i + r < count ? weight(i + r) : 0;
        }
        CpuTeam::each(end - begin, [=](int j) {
            out[j] += weights[0] * lines[0][j] + weights[1] * lines[1][j] +
                      weights[2] * lines[2][j] + weights[3] * lines[3][j];
        });
    }
}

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

// Positions [begin, end) of a line of a GRAM source.
inline void make_gram_line(const Source &z, Index index, int begin, int end, double *line) {
    const double *column = z.values + index * z.position_stride;
    sum_lines(
        z.samples, [=](int i) { return z.values + i * z.line_stride; },
        [=](int i) { return column[i * z.line_stride]; }, z.position_stride, begin, end, line);
    if (index >= begin && index < end) line[index] += z.ridge;
}

// Several whole lines, in one pass over a factor whose rows are contiguous. No line depends on
// which others are made with it.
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
