// Lines of a dense or implicit matrix, screened in float32.
//
// A pivot is bound by reading the active lines. Their float32 copies take half the bytes and lie
// packed, whatever the layout of A. An estimate from them comes with a bound on its error, and
// decides nothing: it only rules out the positions that provably cannot block.
#pragma once

#include "../side.hpp"
#include "engine.hpp"
#include "team.hpp"

namespace houdini {
namespace {

constexpr double FLOAT_ROUNDING = 0x1p-24;
// Smaller numbers are dropped, far within the error bound, so that no product is subnormal.
constexpr float NEGLIGIBLE = 0x1p-50f;

inline float narrowed(double value) {
    const float narrow = float(value);
    return (narrow > NEGLIGIBLE) | (narrow < -NEGLIGIBLE) ? narrow : 0;
}

struct ScreenedLines {
    static constexpr bool blurs = true;

    const Source &source;
    const LineStore &store;
    const double *line_scale, *position_scale;  // a copy holds A_ij over both

    void load(CpuTeam &team, int slot, Index index) {
        const Shelf::Line line = store.shelf->take(2 * slot + store.first_holder, index);
        LineHeader *header = static_cast<LineHeader *>(line.data);
        float *copy = reinterpret_cast<float *>(header + 1);
        double *fetched = reinterpret_cast<double *>(copy + (source.length + 1) / 2 * 2);
        const bool strided = source.kind == Source::STRIDED;
        const double *exact = strided ? source.values + index * source.line_stride : fetched;
        if (!line.filled) {
            if (!strided) source.fetch(source.context, index, fetched);
            fill(team, exact, 1 / line_scale[index], copy);
            // The scales of a strided matrix are true bounds. Those of an operator are estimates.
            header->peak = strided ? 1 : -team.least(source.length, [=](int i) { return -magnitude(copy[i]); });
        }
        store.slots[slot] = {exact, copy, index, header->peak};
    }

    double entry(int slot, Index position) const {
        return store.slots[slot].exact[position * source.position_stride];
    }

    void combine(CpuTeam &team, const Side &side, int extent, const double *weights, double *out) const {
        // Short spans keep the cache lines of neighbouring strided lines from being read twice.
        const int span = source.position_stride == 1 ? 1024 : 8;
        const Index stride = source.position_stride;
        team.share(source.length, 8 * extent, [&](int first, int last) {
            for (int begin = first; begin < last; begin += span) {
                const int count = last - begin < span ? last - begin : span;
                double *part = out + begin;
                CpuTeam::each(count, [=](int i) { part[i] = 0; });
                for (int slot = 0; slot < extent; ++slot) {
                    if (side.sign[slot] == 0) continue;
                    const double *line = store.slots[slot].exact + begin * stride, weight = weights[slot];
                    CpuTeam::each(count, [=](int i) { part[i] += weight * line[i * stride]; });
                }
            }
        });
    }

    double estimate(CpuTeam &team, const Side &side, int extent, const double *weights, double *out) const {
        const double *scale = side.slot_scale;
        const double length = team.sum(extent, [=](int slot) { return magnitude(weights[slot]) * scale[slot]; });
        const double unit = 1 / length;
        int count = 0;
        double peak = 0;
        for (int slot = 0; slot < extent; ++slot) {
            if (weights[slot] == 0) continue;
            store.terms[count] = store.slots[slot].copy;
            store.weights[count++] = narrowed(weights[slot] * scale[slot] * unit);
            peak = larger(peak, store.slots[slot].peak);
        }
        for (; count % GROUP != 0; ++count) {
            store.terms[count] = store.terms[count - 1];
            store.weights[count] = 0;
        }
        team.share(source.length, 4 * count, [&](int begin, int end) { sweep(count, length, begin, end, out); });
        // A term is rounded twice on the way in, GROUP times in its group, and once for each group.
        return (count / GROUP + GROUP + 4) * FLOAT_ROUNDING * peak * length;
    }

  private:
    void fill(CpuTeam &team, const double *exact, double unit, float *copy) const {
        const Index stride = source.position_stride;
        const double *scale = position_scale;
        team.share(source.length, stride == 1 ? 16 : 256, [=](int begin, int end) {
            CpuTeam::each(end - begin, [=](int offset) {
                const int i = begin + offset;
                copy[i] = narrowed(exact[i * stride] * unit / scale[i]);
            });
        });
    }

    void sweep(int count, double length, int first, int last, double *out) const {
        constexpr int SPAN = 2048;  // the running sums stay in the first-level cache
        alignas(64) float sums[SPAN];
        for (int begin = first; begin < last; begin += SPAN) {
            const int span = last - begin < SPAN ? last - begin : SPAN;
            for (int i = 0; i < span; ++i) sums[i] = 0;
            for (int group = 0; group < count; group += GROUP) {
                const float *lines[GROUP];
                float weights[GROUP];
                for (int term = 0; term < GROUP; ++term) {
                    lines[term] = store.terms[group + term] + begin;
                    weights[term] = store.weights[group + term];
                }
                HOUDINI_INDEPENDENT
                for (int i = 0; i < span; ++i) {
                    float total = weights[0] * lines[0][i];
                    for (int term = 1; term < GROUP; ++term) total += weights[term] * lines[term][i];
                    sums[i] += total;
                }
            }
            const double *scale = position_scale + begin;
            HOUDINI_INDEPENDENT
            for (int i = 0; i < span; ++i) out[begin + i] = sums[i] * length * scale[i];
        }
    }
};

}  // namespace
}  // namespace houdini
