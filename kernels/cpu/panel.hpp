// The active lines of a dense or implicit matrix, each with a coarse copy.
#pragma once

#include "../side.hpp"
#include "coarse_copy.hpp"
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

struct Panel {
    const Source &source;
    const LineStore &store;
    const double *line_factor,
        *position_factor;  // one over the scales: a copy holds A_ij times both
    int slots;             // in the store
    bool is_empty = true;
    int parts = 1;  // of every loop along a line, so that each thread keeps to its own positions

    Index stride() const { return source.kind == Source::STRIDED ? source.position_stride : 1; }

    void load(CpuTeam &team, int slot, Index index) {
        const auto [exact, copy, unit] =
            source.coarse ? shared_line(index) : cached_line(team, slot, index);
        // Free slots are summed too, with a weight of zero, so they must point to some line.
        for (int other = 0; is_empty && other < slots; ++other) {
            store.exact[other] = exact;
            store.copies[other] = copy;
            store.units[other] = 1;
        }
        is_empty = false;
        store.exact[slot] = exact;
        store.copies[slot] = copy;
        store.units[slot] = unit;
    }

    double entry(int slot, Index position) const { return store.exact[slot][position * stride()]; }

    // The weighted sum of the lines, in float64. `slots` is working memory.
    void combine(CpuTeam &team, const double *value, int extent, int *slots, double *out) const {
        const int count = team.select(extent, [=](int slot) { return value[slot] != 0; }, slots);
        const double *const *exact = store.exact;
        team.share(parts, source.length, SECTION, [=, stride = stride()](int begin, int end) {
            sum_lines(
                count, [=](int i) { return exact[slots[i]]; },
                [=](int i) { return value[slots[i]]; }, stride, begin, end, out);
        });
    }

  private:
    struct Line {
        const double *exact;
        const int *copy;
        double unit;
    };

    Line shared_line(Index index) const {
        return {source.values + index * source.line_stride,
                source.coarse + index * coarse_stride(source.length), 1};
    }

    Line cached_line(CpuTeam &team, int slot, Index index) {
        const LineCache::Line line = store.cache->take(2 * slot + store.first_holder, index);
        LineHeader *header = static_cast<LineHeader *>(line.data);
        int *copy = reinterpret_cast<int *>(header + 1);
        double *made = reinterpret_cast<double *>(copy + stretched(source.length) / 2);
        const bool strided = source.kind == Source::STRIDED;
        const double *exact = strided ? source.values + index * source.line_stride : made;
        if (!line.filled) {
            if (source.kind == Source::FETCHED) source.fetch(source.context, index, made);
            if (source.kind == Source::GRAM) make_gram_line(team, index, made);
            // The scales of an operator are only estimates. The others are true bounds.
            header->unit = source.kind == Source::FETCHED ? peak_of(made, index) : 1;
            // Each entry of a line that runs across memory is a cache miss of its own.
            const int sharers =
                stride() == 1 ? parts : team.parts_for(Index(MISS_BYTES) * source.length);
            team.share(sharers, source.length, SECTION,
                       [=, stride = stride(), factor = line_factor[index] / header->unit,
                        factors = position_factor](int begin, int end) {
                           copy_line(exact, stride, factor, factors, begin, end, copy);
                       });
        }
        return {exact, copy, header->unit};
    }

    void make_gram_line(CpuTeam &team, Index index, double *line) const {
        const Source z = source;
        const double *column = z.values + index * z.position_stride;
        team.share(team.parts_for(Index(8) * z.samples * z.length), z.length, STRETCH,
                   [=](int begin, int end) {
                       sum_lines(
                           z.samples, [=](int i) { return z.values + i * z.line_stride; },
                           [=](int i) { return column[i * z.line_stride]; }, z.position_stride,
                           begin, end, line);
                   });
        line[index] += z.ridge;
    }

    double peak_of(const double *line, Index index) const {
        const double *factor = position_factor;
        const double peak =
            -CpuTeam::least(source.length, [=](int i) { return -magnitude(line[i]) * factor[i]; });
        return peak > 0 ? peak * line_factor[index] : 1;
    }
};

}  // namespace
}  // namespace houdini
