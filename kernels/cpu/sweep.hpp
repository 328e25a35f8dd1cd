// The pass that a pivot spends most of its time in: a coarse product, fused with a ratio test.
#pragma once

#include "coarse.hpp"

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
