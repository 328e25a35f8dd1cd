// The one pass over all of a dense matrix: it finds the scales, and any entry that is not finite.
#pragma once

#include "engine.hpp"
#include "team.hpp"

namespace houdini {
namespace {

// Magnitudes order as their bits do, and NaN comes above them all.
inline Index bits_of(double value) { return read<Index>(&value) & ~0ULL >> 1; }

inline Index higher(Index a, Index b) { return a > b ? a : b; }

inline void largest(const Source &source, Index line_count, const double *factor, double *out,
                    Crew &crew) {
    const Index line_stride = source.line_stride, position_stride = source.position_stride;
    const double *values = source.values;
    CpuTeam team{crew};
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
            CpuTeam::each(end - begin, [=](int i) { part[i] = 0; });
            for (Index first = 0; first < line_count; first += 4) {
                const double *lines[4];
                double weights[4];
                for (int r = 0; r < 4; ++r) {
                    const Index line = first + r < line_count ? first + r : first;
                    lines[r] = values + line * line_stride + begin;
                    weights[r] = factor[line];
                }
                CpuTeam::each(end - begin, [=](int i) {
                    Index peak = bits_of(part[i]);
                    for (int r = 0; r < 4; ++r)
                        peak = higher(peak, bits_of(lines[r][i] * weights[r]));
                    store(part + i, peak);
                });
            }
        });
}

}  // namespace
}  // namespace houdini
