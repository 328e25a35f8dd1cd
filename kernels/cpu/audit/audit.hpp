// The products of an Audit, held against their bounds while they are still in registers.
#pragma once

#include "../threads/loops.hpp"
#include "task.hpp"

namespace houdini {
namespace {

constexpr int ACROSS = REGISTERS / 8,
              WIDTH = ACROSS * DOUBLES;  // vectors, and positions, in a tile
static_assert(WIDTH <= TILE && DOUBLES <= 8);

// Copies a tile of numbers. One that runs past the last position repeats it.
inline void read_tile(const double *numbers, Index stride, int span, double *tile) {
    if (stride == 1 && span == WIDTH)
        return void(__builtin_memcpy(tile, numbers, sizeof(double[WIDTH])));
    for (int i = 0; i < WIDTH; ++i) tile[i] = numbers[(i < span ? i : span - 1) * stride];
}

inline void pack_tile(const Audit &audit, int begin, int span) {
    const Source &source = audit.source;
    const double *corner = source.values + begin * source.position_stride;
    if (source.position_stride == 1) {
        for (int place = 0; place < audit.line_count; ++place) {
            const double *line = corner + audit.lines[place];
            read_tile(line, 1, span, audit.packed + place * WIDTH);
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
            const Index offset = audit.lines[place];
            const Index ahead = audit.lines[place + 4 < audit.line_count ? place + 4 : place];
            for (int i = 0; i < DOUBLES; ++i) __builtin_prefetch(across[i] + ahead, 0, 1);
            for (int i = 0; i < DOUBLES; ++i)
                audit.packed[place * WIDTH + first + i] = across[i][offset];
        }
    }
}

// One owner's bounds on a tile, in units.
struct BoundTile {
    alignas(64) double lower[WIDTH], upper[WIDTH], factor[WIDTH];
    int begin, span, owner = -1;

    BoundTile(const Bounds &bounds, int begin, int span) : begin(begin), span(span) {
        read_tile(bounds.unit + begin, 1, span, factor);
        for (double &unit : factor) unit = 1 / unit;
    }

    __attribute__((noinline)) void turn_to(const Audit &audit, Index next) {
        const Bounds &bounds = audit.bounds;
        owner = int(next);
        if (bounds.starts) {
            for (double &bound : lower) bound = 0;
            Index stored = bounds.starts[next];
            const Index end = bounds.starts[next + 1];
            for (Index high = end; stored < high;) {
                const Index middle = stored + (high - stored) / 2;
                bounds.positions[middle] < begin ? stored = middle + 1 : high = middle;
            }
            for (; stored < end && bounds.positions[stored] < begin + span; ++stored)
                lower[bounds.positions[stored] - begin] = bounds.lower[stored];
            for (int i = span; i < WIDTH; ++i) lower[i] = lower[span - 1];
            for (int i = 0; i < WIDTH; ++i) upper[i] = lower[i];
        } else {
            read_tile(bounds.lower + next * audit.source.length + begin, 1, span, lower);
            read_tile(bounds.upper + next * audit.source.length + begin, 1, span, upper);
        }
        for (int i = 0; i < WIDTH; ++i) lower[i] *= factor[i], upper[i] *= factor[i];
    }
};

// Multiplies a group of vectors by a tile. It is not inlined, so that the sums have all the
// registers to themselves.
__attribute__((noinline)) inline void multiply_group(const Audit::Entry *entry,
                                                     const Audit::Entry *end, const double *packed,
                                                     Doubles (&products)[AUDITED][ACROSS]) {
    Doubles sums[AUDITED][ACROSS] = {};
    for (; entry < end; ++entry) {
        const double *line = packed + entry->place * WIDTH;
        Doubles entries[ACROSS];
        for (int i = 0; i < ACROSS; ++i) entries[i] = load(line + i * DOUBLES);
#pragma GCC unroll 6
        for (int v = 0; v < AUDITED; ++v) {
            for (int i = 0; i < ACROSS; ++i) sums[v][i] += entry->weights[v] * entries[i];
        }
    }
#pragma GCC unroll 6
    for (int v = 0; v < AUDITED; ++v) {
        for (int i = 0; i < ACROSS; ++i) products[v][i] = sums[v][i];
    }
}

// Writes each vector's worst excess, and returns the size of the entries that it read. A maximum
// drops a NaN, so the caller uses that size to rule one out.
inline double multiply_and_compare(const Audit &audit) {
    const int groups = (audit.count + AUDITED - 1) / AUDITED;
    constexpr double LEAST = -__builtin_inf();
    for (int i = 0; i < groups * AUDITED * DOUBLES; ++i) audit.lanes[i] = LEAST;

    Doubles sizes[ACROSS] = {};
    for (int begin = 0; begin < audit.source.length; begin += WIDTH) {
        const int span = audit.source.length - begin < WIDTH ? audit.source.length - begin : WIDTH;
        pack_tile(audit, begin, span);
        BoundTile tile(audit.bounds, begin, span);
        for (Index place = 0; place < audit.line_count; ++place) {
            for (int i = 0; i < ACROSS; ++i) {
                const Doubles entries = load(audit.packed + place * WIDTH + i * DOUBLES);
                sizes[i] += maximum(entries, -entries) * load(tile.factor + i * DOUBLES);
            }
        }
        for (int group = 0; group < groups; ++group) {
            Doubles sums[AUDITED][ACROSS];
            multiply_group(audit.entries + (group ? audit.ends[group - 1] : 0),
                           audit.entries + audit.ends[group], audit.packed, sums);
            for (int v = 0; v < AUDITED; ++v) {
                const Index vector = group * AUDITED + v;
                if (audit.owners[vector] != tile.owner) tile.turn_to(audit, audit.owners[vector]);
                Doubles worst = load(audit.lanes + vector * DOUBLES);
                for (int i = 0; i < ACROSS; ++i) {
                    const int at = i * DOUBLES;
                    const Doubles product = sums[v][i] * load(tile.factor + at);
                    worst = maximum(
                        maximum(product - load(tile.upper + at), load(tile.lower + at) - product),
                        worst);
                }
                store(audit.lanes + vector * DOUBLES, worst);
            }
        }
    }
    for (int vector = 0; vector < audit.count; ++vector)
        audit.worst[vector] = peak(load(audit.lanes + vector * DOUBLES));
    for (int i = 1; i < ACROSS; ++i) sizes[0] += sizes[i];
    return total(sizes[0]);
}

// Returns the worst excess of a product that is held in full, which it sets to zero for the next.
inline double compare_and_clear(double *product, const double *lower, const double *upper,
                                const double *factor, int length) {
    const double nan_check = Loops::sum(length, [=](int i) { return 0 * product[i]; });
    const double worst = -Loops::least(length, [=](int i) {
        return smaller(upper[i] - product[i], product[i] - lower[i]) * factor[i];
    });
    __builtin_memset(product, 0, length * sizeof(double));
    return nan_check == 0 ? worst
                          : __builtin_inf();  // a maximum may drop a NaN, and a sum never does
}

}  // namespace
}  // namespace houdini
