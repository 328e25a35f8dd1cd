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

// sums[0, span) is the weighted sum of the terms from `begin` on. `count` is a multiple of GROUP.
inline void sum_terms(const Term *terms, int count, int begin, int span, float *sums) {
    for (int i = 0; i < span && !count; ++i) sums[i] = 0;
    for (int group = 0; group < count; group += GROUP) {
        const float *lines[GROUP];
        float weights[GROUP];
        for (int term = 0; term < GROUP; ++term) {
            lines[term] = terms[group + term].copy + begin;
            weights[term] = terms[group + term].weight;
        }
        const auto add = [&](auto start) {
            for (int i = 0; i < span; i += FLOATS) {
                Floats even = start(i), odd = weights[1] * load(lines[1] + i);
                for (int term = 0; term < GROUP; term += 2) even += weights[term] * load(lines[term] + i);
                for (int term = 3; term < GROUP; term += 2) odd += weights[term] * load(lines[term] + i);
                store(sums + i, even + odd);
            }
        };
        group ? add([=](int i) { return load(sums + i); }) : add([](int) { return Floats{}; });
    }
}

struct Sweep {
    Screen screen;
    const Term *terms;
    int count;
    float moved, closed;  // the last step, not yet taken: along the old rate, and along the growth
    float closing;        // how fast the growth counts now
    float blur, rate_blur;  // bound the errors of the slacks and of the rate

    template <bool primal>
    void run(int first, int last) const {
        constexpr int SPAN = 2048;  // the running sums stay in the first-level cache
        alignas(64) float sums[SPAN];
        const Sweep own = *this;  // which the stores cannot alias
        for (int begin = first; begin < last; begin += SPAN) {
            const int span = last - begin < SPAN ? last - begin : SPAN;
            sum_terms(terms, count, begin, span, sums);
            for (int offset = 0; offset < span; offset += STRETCH) {
                Floats greatest = {};
                for (int i = offset; i < offset + STRETCH; i += FLOATS) {
                    greatest = maximum(own.test<primal>(begin + i, load(sums + i)), greatest);
                }
                screen.peaks[(begin + offset) / STRETCH] = peak(greatest);
            }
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
