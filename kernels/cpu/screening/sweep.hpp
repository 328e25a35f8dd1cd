// The pass that a pivot spends most of its time in: a coarse product, fused with a ratio test.
#pragma once

#include "coarse.hpp"

namespace houdini {
namespace {

// Vectors over a side's positions, in units of each position's scale.
struct Screen {
    float *above, *below;                // the slacks of the upper and the lower bound
    float *upper_growth, *lower_growth;  // the same vector, unless they differ
    float *rate;
    float *inverse_step;  // at least the inverse of the step at which the position blocks
    float *peaks;         // the greatest inverse_step in each section

    Screen(float *memory, int length, bool has_two_growths) {
        const int spacing = stretched(length) + SCREEN_GAP;
        for (float **vector : {&above, &below, &upper_growth, &rate, &inverse_step, &peaks}) {
            *vector = memory;
            memory += spacing;
        }
        lower_growth = has_two_growths ? memory : upper_growth;
    }
};

struct Sweep {
    Screen screen;
    Terms terms;
    float moved, closed;  // the last step, not yet taken: along the old rate, and along the growth
    float closing;        // how fast the growth counts now
    float slack_error, rate_error;  // bound the errors of the slacks and of the rate

    template <bool primal>
    void run(int first, int last) const {
        constexpr int SPAN = 2048;  // the running sums stay in the first-level cache
        alignas(64) float sums[SPAN], peaks[SPAN / SECTION];
        const Sweep own = *this;  // which the stores cannot alias
        for (int begin = first; begin < last; begin += SPAN) {
            const int span = last - begin < SPAN ? last - begin : SPAN;
            sum_terms(terms, begin, span, sums);
            int sections = 0;
            for (int i = 0; i < span; ++sections) {
                Floats greatest = {};
                for (const int end = i + SECTION < span ? i + SECTION : span; i < end; i += FLOATS)
                    greatest = maximum(own.test<primal>(begin + i, load(sums + i)), greatest);
                peaks[sections] = peak(greatest);
            }
            // All at once, since another thread may be writing the same cache line.
            for (int i = 0; i < sections; ++i) screen.peaks[begin / SECTION + i] = peaks[i];
        }
    }

    template <bool primal>
    Floats test(int i, Floats rate) const {
        const Floats zero = {}, shift = moved * load(screen.rate + i);
        Floats above = load(screen.above + i) - shift, below = load(screen.below + i) + shift;
        Floats upper_drift = zero + rate_error, lower_drift = upper_drift;
        if (primal) {
            const Floats upper = load(screen.upper_growth + i),
                         lower = load(screen.lower_growth + i);
            above -= closed * upper, upper_drift += closing * upper;
            below -= closed * lower, lower_drift += closing * lower;
        }
        const Floats inverse_step = maximum(
            rough_quotient(upper_drift + rate, maximum(above - slack_error, zero)),
            maximum(rough_quotient(lower_drift - rate, maximum(below - slack_error, zero)), zero));
        store(screen.above + i, above);
        store(screen.below + i, below);
        store(screen.rate + i, rate);
        store(screen.inverse_step + i, inverse_step);
        return inverse_step;
    }
};

}  // namespace
}  // namespace houdini
