// The active lines of a dense or implicit matrix, each with a coarse copy.
#pragma once

#include "../../side.hpp"
#include "../pivots/gram_lines.hpp"
#include "coarse_copy.hpp"

namespace houdini {
namespace {

struct ActiveLines {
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

    // Returns the roundings in a coarse entry beyond its packing. The shared copy of a Gram matrix
    // comes from sums in float32, with a rounding for each sample.
    int roundings() const { return source.features ? source.samples + source.samples / 64 + 4 : 0; }

    // Returns an entry in float64. A Gram matrix with a shared copy keeps no line in float64, only
    // that line's feature.
    double entry(int slot, Index position) const {
        if (!source.features) return store.exact[slot][position * stride()];
        const double *own = store.exact[slot], *other = feature(position);
        return dot(own, other, source.samples) + (own == other ? source.ridge : 0);
    }

    // Calls use(entry), with a function that asks only once where entries come from.
    template <class Use>
    void with_entries(Use use) const {
        if (source.features)
            return use([this](int slot, Index position) { return entry(slot, position); });
        use([exact = store.exact, stride = stride()](int slot, Index position) {
            return exact[slot][position * stride];
        });
    }

    // Works out the weighted sum of the lines, in float64. `slots` is working memory.
    void combine(CpuTeam &team, const double *value, int extent, int *slots, double *out) const {
        const int count = team.select(extent, [=](int slot) { return value[slot] != 0; }, slots);
        if (source.features) return combine_features(value, count, slots, out);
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
        return {source.features ? feature(index) : source.values + index * source.line_stride,
                source.coarse + index * coarse_stride(source.length), 1};
    }

    const double *feature(Index index) const { return source.features + index * source.samples; }

    void combine_features(const double *value, int count, const int *slots, double *out) const {
        sum_lines(
            count, [&](int i) { return store.exact[slots[i]]; },
            [=](int i) { return value[slots[i]]; }, 1, 0, source.samples, store.image);
        for (int i = 0; i < source.length; ++i)
            out[i] = dot(feature(i), store.image, source.samples);
        for (int i = 0; i < count; ++i)
            out[(store.exact[slots[i]] - source.features) / source.samples] +=
                source.ridge * value[slots[i]];
    }

    // The parts of a line in the cache.
    struct Cached {
        LineHeader *header;
        int *copy;
        double *made;
    };

    Cached parts_of(void *memory) const {
        LineHeader *header = static_cast<LineHeader *>(memory);
        int *copy = reinterpret_cast<int *>(header + 1);
        return {header, copy, reinterpret_cast<double *>(copy + stretched(source.length) / 2)};
    }

    Line cached_line(CpuTeam &team, int slot, Index index) {
        constexpr int HOLDERS = 2 * LineQueue::MOST_WORKERS;
        const LineCache::Line line = store.cache->take(HOLDERS * slot + store.first_holder, index);
        const Cached cached = parts_of(line.data);
        const bool strided = source.kind == Source::STRIDED;
        const double *exact = strided ? source.values + index * source.line_stride : cached.made;
        if (store.queue) {
            store.queue->await({index, line.data}, !line.filled, make_together, this);
        } else if (!line.filled) {
            make(team, index, cached.made);
            // The scales of an operator are only estimates. The others are true bounds.
            cached.header->unit = source.kind == Source::FETCHED ? peak_of(exact, index) : 1;
            // Each entry of a line that runs across memory is a cache miss of its own.
            const int sharers =
                stride() == 1 ? parts : team.parts_for(Index(MISS_BYTES) * source.length);
            team.share(sharers, source.length, SECTION,
                       [=, stride = stride(), factor = line_factor[index] / cached.header->unit,
                        factors = position_factor](int begin, int end) {
                           copy_line(exact, stride, factor, factors, begin, end, cached.copy);
                       });
        }
        return {exact, cached.copy, cached.header->unit};
    }

    void make(CpuTeam &team, Index index, double *line) const {
        if (source.kind == Source::FETCHED) source.fetch(source.context, index, line);
        if (source.kind == Source::SPARSE_GRAM) make_sparse_gram_line(source, index, line);
        if (source.top) {
            __builtin_memset(line, 0, source.length * sizeof(double));
            visit_line(source, index,
                       [=](Index position, double entry) { line[position] = entry; });
        }
        if (source.kind != Source::GRAM) return;
        team.share(
            team.parts_for(Index(8) * source.samples * source.length), source.length, STRETCH,
            [=, z = &source](int begin, int end) { make_gram_line(*z, index, begin, end, line); });
    }

    static void make_together(const void *context, const LineQueue::Request *requests, int count) {
        const ActiveLines &active = *static_cast<const ActiveLines *>(context);
        Index indices[LineQueue::MOST_WORKERS] = {};
        double *lines[LineQueue::MOST_WORKERS] = {};
        for (int i = 0; i < count; ++i)
            indices[i] = requests[i].index, lines[i] = active.parts_of(requests[i].memory).made;
        make_gram_lines(active.source, indices, count, lines);
        for (int i = 0; i < count; ++i) {
            const Cached cached = active.parts_of(requests[i].memory);
            copy_line(lines[i], 1, active.line_factor[indices[i]], active.position_factor, 0,
                      active.source.length, cached.copy);
            cached.header->unit = 1;
        }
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
