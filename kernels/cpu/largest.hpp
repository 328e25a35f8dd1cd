// The passes over all of a dense matrix. They find its scales, its symmetry, and any entry that is
// not finite.
#pragma once

#include "source.hpp"
#include "threads/loops.hpp"

namespace houdini {
namespace {

// Magnitudes order as their bits do, and NaN comes above them all.
inline Index bits_of(double value) { return read<Index>(&value) & ~0ULL >> 1; }

inline Index higher(Index a, Index b) { return a > b ? a : b; }

inline void largest(const Source &source, Index line_count, const double *factor, double *out,
                    ThreadPool &pool) {
    const Index line_stride = source.line_stride, position_stride = source.position_stride;
    const double *values = source.values;
    Loops team{pool};
    // Here a thread has to be started for the one loop.
    team.share(
        team.parts_for(line_count * source.length / 4), source.length, 8, [=](int begin, int end) {
            if (position_stride != 1) {
                for (int position = begin; position < end; ++position) {
                    const double *entries = values + position * position_stride;
                    Index peak = 0;
                    for (Index line = 0; line < line_count; ++line) {
                        peak = higher(peak, bits_of(entries[line * line_stride] * factor[line]));
                    }
                    store(out + position, peak);
                }
                return;
            }
            double *part = out + begin;
            Loops::each(end - begin, [=](int i) { part[i] = 0; });
            for (Index first = 0; first < line_count; first += 4) {
                const double *lines[4];
                double weights[4];
                for (int r = 0; r < 4; ++r) {
                    const Index line = first + r < line_count ? first + r : first;
                    lines[r] = values + line * line_stride + begin;
                    weights[r] = factor[line];
                }
                Loops::each(end - begin, [=](int i) {
                    Index peak = bits_of(part[i]);
                    for (int r = 0; r < 4; ++r)
                        peak = higher(peak, bits_of(lines[r][i] * weights[r]));
                    store(part + i, peak);
                });
            }
        });
}

inline bool is_symmetric(const Source &source, const double *line_factor,
                         const double *position_factor, double limit) {
    constexpr int BLOCK = 48;
    const int size = source.length;
    const bool by_lines = source.position_stride == 1;
    const Index far = by_lines ? source.line_stride : source.position_stride,
                near = by_lines ? 1 : source.line_stride;
    const double *outer = by_lines ? line_factor : position_factor,
                 *inner = by_lines ? position_factor : line_factor;
    double mirror[BLOCK][BLOCK];
    for (int top = 0; top < size; top += BLOCK) {
        const int height = size - top < BLOCK ? size - top : BLOCK;
        for (int left = top; left < size; left += BLOCK) {
            const int width = size - left < BLOCK ? size - left : BLOCK;
            for (int j = 0; j < width; ++j) {
                const double *line = source.values + (left + j) * far + top * near;
                for (int i = 0; i < height; i += 8) __builtin_prefetch(line + 8 * far + i);
                Loops::each(height, [&](int i) {
                    mirror[j][i] = line[i * near] * outer[left + j] * inner[top + i];
                });
            }
            int misses = 0;
            for (int i = 0; i < height; ++i) {
                const double *line = source.values + (top + i) * far + left * near;
                for (int j = 0; j < width; j += 8) __builtin_prefetch(line + BLOCK + j, 0, 2);
                misses += Loops::count_if(width, [&](int j) {
                    return !(magnitude(line[j * near] * outer[top + i] * inner[left + j] -
                                       mirror[j][i]) <= limit);
                });
            }
            if (misses) return false;
        }
    }
    return true;
}

}  // namespace
}  // namespace houdini
