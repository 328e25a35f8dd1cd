// The products of an Audit, held against their bounds while they are still in registers.
#pragma once

#include "engine.hpp"
#include "vectors.hpp"

namespace houdini {
namespace {

constexpr int ACROSS = 4, WIDTH = ACROSS * DOUBLES;  // vectors, and positions, in a tile
static_assert(WIDTH <= TILE && AUDITED * DOUBLES <= TILE);

// A tile that runs past the last position repeats it.
inline void read_tile(const double *numbers, Index stride, int span, double *tile) {
    if (stride == 1 && span == WIDTH)
        return void(__builtin_memcpy(tile, numbers, sizeof(double[WIDTH])));
    for (int i = 0; i < WIDTH; ++i) tile[i] = numbers[(i < span ? i : span - 1) * stride];
}

inline void pack_panel(const Audit &audit, int begin, int span) {
    const Source &source = audit.source;
    const double *corner = source.values + begin * source.position_stride;
    if (source.position_stride == 1) {
        for (int place = 0; place < audit.line_count; ++place) {
            const double *line = corner + audit.lines[place] * source.line_stride;
            read_tile(line, 1, span, audit.panel + place * WIDTH);
            for (int i = 0; i < WIDTH; i += 8) __builtin_prefetch(line + WIDTH + i, 0, 1);
        }
        return;
    }
    for (int first = 0; first < WIDTH; first += DOUBLES) {
        const double *across[DOUBLES];
        for (int i = 0; i < DOUBLES; ++i) {
            across[i] = corner + (first + i < span ? first + i : span - 1) * source.position_stride;
        }
        for (int place = 0; place < audit.line_count; ++place) {
            const Index offset = audit.lines[place] * source.line_stride;
            for (int i = 0; i < DOUBLES; ++i)
                audit.panel[place * WIDTH + first + i] = across[i][offset];
        }
    }
}

inline void multiply_and_compare(const Audit &audit) {
    const int groups = (audit.count + AUDITED - 1) / AUDITED;
    constexpr double LEAST = -__builtin_inf();
    for (int i = 0; i < groups * AUDITED * DOUBLES; ++i) audit.lanes[i] = LEAST;

    for (int begin = 0; begin < audit.source.length; begin += WIDTH) {
        const int span = audit.source.length - begin < WIDTH ? audit.source.length - begin : WIDTH;
        pack_panel(audit, begin, span);
        alignas(64) double lower[WIDTH], upper[WIDTH], factor[WIDTH];
        read_tile(audit.unit + begin, 1, span, factor);
        for (double &unit : factor) unit = 1 / unit;

        const Audit::Entry *entry = audit.entries;
        for (int group = 0; group < groups; ++group) {
            Doubles sums[AUDITED][ACROSS] = {};
            for (const Audit::Entry *end = audit.entries + audit.ends[group]; entry < end;
                 ++entry) {
                const double *line = audit.panel + entry->place * WIDTH;
                for (int i = 0; i < ACROSS; ++i) {
                    const Doubles entries = load(line + i * DOUBLES);
                    for (int v = 0; v < AUDITED; ++v) sums[v][i] += entry->weights[v] * entries;
                }
            }
#pragma GCC unroll 3
            for (int v = 0; v < AUDITED; ++v) {
                const Index vector = group * AUDITED + v;
                if (audit.bound_stride ? vector < audit.count : vector == 0) {
                    read_tile(audit.lower + vector * audit.bound_stride + begin, 1, span, lower);
                    read_tile(audit.upper + vector * audit.bound_stride + begin, 1, span, upper);
                }
                Doubles worst = load(audit.lanes + vector * DOUBLES);
                for (int i = 0; i < ACROSS; ++i) {
                    const int at = i * DOUBLES;
                    const Doubles excess =
                        maximum(sums[v][i] - load(upper + at), load(lower + at) - sums[v][i]);
                    worst = maximum(excess * load(factor + at), worst);
                }
                // A maximum drops a NaN, and this keeps it.
                worst += 0 * ((sums[v][0] + sums[v][1]) + (sums[v][2] + sums[v][3]));
                store(audit.lanes + vector * DOUBLES, worst);
            }
        }
    }
    for (int vector = 0; vector < audit.count; ++vector) {
        double worst = LEAST;
        for (int i = 0; i < DOUBLES; ++i) {
            const double lane = audit.lanes[vector * DOUBLES + i];
            worst = lane != lane ? -LEAST : lane > worst ? lane : worst;
        }
        audit.worst[vector] = worst;
    }
}

}  // namespace
}  // namespace houdini
