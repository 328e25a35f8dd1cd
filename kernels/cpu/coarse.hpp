// Coarse copies of lines, at 16 bits an entry, and their weighted sums in float32.
//
// A stretch of positions fills one cache line of 32-bit words. Its first half lies in their upper
// bits and its second half in their lower bits, so a shift is all the unpacking that there is.
#pragma once

#include "engine.hpp"
#include "vectors.hpp"

namespace houdini {
namespace {

constexpr int WORDS = STRETCH / 2;
constexpr float STEPS = 32766;                // between zero and an entry of one
constexpr double COARSENESS = 0.51 / STEPS;   // bounds the error of an entry
constexpr double PER_WORD = 0x1p-16 / STEPS;  // turns a word into its entry

// The entries of a stretch, none beyond one in magnitude.
inline void pack_stretch(const float *entries, int *words) {
    // Positive numbers round by truncation.
    const auto rounded = [](float steps) { return int(steps + 32768.5f) - 32768; };
    HOUDINI_INDEPENDENT
    for (int i = 0; i < WORDS; ++i) {
        const int low = rounded(entries[WORDS + i] * STEPS) & 0xffff;
        // The lower bits will count as a fraction of the upper's step, so allow for them.
        words[i] = rounded(entries[i] * STEPS - low * 0x1p-16f) * 0x10000 + low;
    }
}

struct Terms {
    const int *const *lines;
    const float *weights;  // times PER_WORD
    int count;             // a multiple of half a GROUP
};

template <int count, bool first>
inline void add_terms(const int *const *from, const float *by, int begin, int span, float *sums) {
    const int *lines[count];
    float weights[count];
    for (int term = 0; term < count; ++term) {
        lines[term] = from[term] + begin / 2;
        weights[term] = by[term];
    }
    for (Index word = 0; word < span / 2; word += WORDS, sums += STRETCH) {
        for (int i = 0; i < WORDS; i += FLOATS) {
            Floats high = first ? Floats{} : load(sums + i),
                   low = first ? Floats{} : load(sums + WORDS + i);
            for (int term = 0; term < count; ++term) {
                const Words words = read<Words>(lines[term] + word + i);
                high += weights[term] * __builtin_convertvector(words, Floats);
                low += weights[term] * __builtin_convertvector(Words(Bits(words) << 16), Floats);
            }
            store(sums + i, high);
            store(sums + WORDS + i, low);
        }
    }
}

// sums[0, span) becomes the weighted sum of the lines from `begin` on, in whole stretches.
inline void sum_terms(const Terms &terms, int begin, int span, float *sums) {
    int done = !terms.count ? 0 : terms.count % GROUP ? GROUP / 2 : GROUP;
    if (done == 0) __builtin_memset(sums, 0, span * sizeof(float));
    if (done == GROUP / 2)
        add_terms<GROUP / 2, true>(terms.lines, terms.weights, begin, span, sums);
    if (done == GROUP) add_terms<GROUP, true>(terms.lines, terms.weights, begin, span, sums);
    for (; done < terms.count; done += GROUP) {
        add_terms<GROUP, false>(terms.lines + done, terms.weights + done, begin, span, sums);
    }
}

}  // namespace
}  // namespace houdini
