// Makes the coarse copies of lines: one at a time, or all of a dense matrix at once.
#pragma once

#include "../threads/loops.hpp"
#include "coarse.hpp"

namespace houdini {
namespace {

// Copies positions [first, last) of a line, whose entries count times `factor` and their own
// `factors`.
inline void copy_line(const double *line, Index stride, double factor, const double *factors,
                      int first, int last, int *copy) {
    constexpr int SPAN = 16 * STRETCH;
    float entries[SPAN];
    for (int begin = first; begin < last; begin += SPAN) {
        const int span = last - begin < SPAN ? last - begin : SPAN;
        const double *from = line + begin * stride, *by = factors + begin;
        if (stride == 1) {
            Loops::each(span, [&](int i) { entries[i] = float(from[i] * factor * by[i]); });
        } else {
            for (int i = 0; i < span; ++i) {
                if (begin + i + 32 < last) __builtin_prefetch(from + (i + 32) * stride, 0, 1);
                entries[i] = float(from[i * stride] * factor * by[i]);
            }
        }
        for (int i = span; i < stretched(span); ++i) entries[i] = 0;
        for (int i = 0; i < span; i += STRETCH) pack_stretch(entries + i, copy + (begin + i) / 2);
    }
}

// Copies every line. Those that run across memory go in blocks, since neighbours share their cache
// lines.
inline void copy_matrix(const Source &source, int line_count, const double *line_factor,
                        const double *position_factor, int *copy, ThreadPool &pool) {
    constexpr int BLOCK = 64;
    const int span = source.position_stride == 1 ? source.length : STRETCH;
    Loops loops{pool};
    const int parts = loops.parts_for(Index(line_count) * source.length / 4);
    loops.share(parts, line_count, BLOCK, [=](int first, int last) {
        for (int top = first; top < last; top += BLOCK) {
            for (int begin = 0; begin < source.length; begin += span) {
                const int end = begin + span < source.length ? begin + span : source.length;
                for (int line = top; line < top + BLOCK && line < last; ++line) {
                    copy_line(source.values + line * source.line_stride, source.position_stride,
                              line_factor[line], position_factor, begin, end,
                              copy + line * coarse_stride(source.length));
                }
            }
        }
    });
}

// Copies a block of a symmetric matrix, and its mirror image. Its entries are scaled already.
inline void copy_block(const FloatBlock &block, int length, int *copy) {
    const auto pack = [=](Index line, Index position, int span, const float *from, Index stride) {
        float entries[STRETCH] = {};
        // Rounding may have taken an entry beyond one.
        Loops::each(span < STRETCH ? span : STRETCH,
                    [&](int i) { entries[i] = maximum(minimum(from[i * stride], 1.0f), -1.0f); });
        pack_stretch(entries, copy + line * coarse_stride(length) + position / 2);
    };
    for (int row = 0; row < block.height; ++row) {
        for (int i = 0; i < block.width; i += STRETCH)
            pack(block.top + row, block.left + i, block.width - i,
                 block.entries + Index(row) * block.width + i, 1);
    }
    for (int column = 0; column < block.width; ++column) {
        for (int i = 0; i < block.height; i += STRETCH)
            pack(block.left + column, block.top + i, block.height - i,
                 block.entries + Index(i) * block.width + column, block.width);
    }
}

}  // namespace
}  // namespace houdini
