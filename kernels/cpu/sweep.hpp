// The pass that a pivot spends most of its time in: a float32 product, fused with a ratio test.
#pragma once

#include "engine.hpp"
#include "vectors.hpp"

namespace houdini {
namespace {

// Vectors over a side's positions, in units of each position's scale.
struct Screen {
    float *above, *below;  // the slacks of the upper and the lower bound
    float *growth, *rate;
    float *urgency;  // at least the inverse of the step at which the position blocks
    float *peaks;    // the greatest urgency in each stretch

    Screen(float *memory, int length) {
        const int spacing = stretched(length) + SCREEN_GAP;
        for (float **vector : {&above, &below, &growth, &rate, &urgency, &peaks}) {
            *vector = memory;
            memory += spacing;
        }
    }
};

struct Terms {
    const float *const *lines;
    const float *weights;
    int count;  // a multiple of half a GROUP
};

template <int count, bool first>
inline void add_terms(const float *const *from, const float *by, int begin, int span, float *sums) {
    const float *lines[count];
    float weights[count];
    for (int term = 0; term < count; ++term) {
        lines[term] = from[term] + begin;
        weights[term] = by[term];
    }
    for (Index i = 0; i < span; i += FLOATS) {
        Floats sum = first ? Floats{} : load(sums + i);
        for (int term = 0; term < count; ++term) sum += weights[term] * load(lines[term] + i);
        store(sums + i, sum);
    }
}

// sums[0, span) becomes the weighted sum of the lines from `begin` on.
inline void sum_terms(const Terms &terms, int begin, int span, float *sums) {
    int done = !terms.count ? 0 : terms.count % GROUP ? GROUP / 2 : GROUP;
    for (int i = 0; i < span && done == 0; ++i) sums[i] = 0;
    if (done == GROUP / 2)
        add_terms<GROUP / 2, true>(terms.lines, terms.weights, begin, span, sums);
    if (done == GROUP) add_terms<GROUP, true>(terms.lines, terms.weights, begin, span, sums);
    for (; done < terms.count; done += GROUP) {
        add_terms<GROUP, false>(terms.lines + done, terms.weights + done, begin, span, sums);
    }
}

struct Sweep {
    Screen screen;
    Terms terms;
    float moved, closed;  // the last step, not yet taken: along the old rate, and along the growth
    float closing;        // how fast the growth counts now
    float blur, rate_blur;  // bound the errors of the slacks and of the rate

    template <bool primal>
    void run(int first, int last) const {
        constexpr int SPAN = 2048;  // the running sums stay in the first-level cache
        alignas(64) float sums[SPAN], peaks[SPAN / STRETCH];
        const Sweep own = *this;  // which the stores cannot alias
        for (int begin = first; begin < last; begin += SPAN) {
            const int span = last - begin < SPAN ? last - begin : SPAN;
            sum_terms(terms, begin, span, sums);
            for (int offset = 0; offset < span; offset += STRETCH) {
                Floats greatest = {};
                for (int i = offset; i < offset + STRETCH; i += FLOATS) {
                    greatest = maximum(own.test<primal>(begin + i, load(sums + i)), greatest);
                }
                peaks[offset / STRETCH] = peak(greatest);
            }
            // All at once, since another thread may be writing the same cache line.
            __builtin_memcpy(screen.peaks + begin / STRETCH, peaks, span / STRETCH * sizeof(float));
        }
    }

    template <bool primal>
    Floats test(int i, Floats rate) const {
        const Floats zero = {}, shift = moved * load(screen.rate + i);
        Floats above = load(screen.above + i) - shift, below = load(screen.below + i) + shift;
        Floats drift = zero + rate_blur;
        if (primal) {
            const Floats growth = load(screen.growth + i);
            above -= closed * growth;
            below -= closed * growth;
            drift += closing * growth;
        }
        const Floats urgency = maximum((drift + rate) / maximum(above - blur, zero),
                                       maximum((drift - rate) / maximum(below - blur, zero), zero));
        store(screen.above + i, above);
        store(screen.below + i, below);
        store(screen.rate + i, rate);
        store(screen.urgency + i, urgency);
        return urgency;
    }
};

}  // namespace
}  // namespace houdini
