// Coarse copies of lines, at 16 bits an entry, and their weighted sums in float32.
//
// A stretch of positions fills one cache line of 32-bit words. Its first half lies in their upper
// bits and its second half in their lower bits, so a shift is all the unpacking that there is.
#pragma once

#include "../pivots/task.hpp"
#include "../vectors.hpp"

namespace houdini {
namespace {

constexpr int WORDS = STRETCH / 2;
constexpr float STEPS = 32766;                // between zero and an entry of one
constexpr double COARSENESS = 0.51 / STEPS;   // bounds the error of an entry
constexpr double PER_WORD = 0x1p-16 / STEPS;  // turns a word into its entry

constexpr double ROUNDING = 0x1p-24;    // of a float
constexpr double FAR = 0x1p60;          // in a screen's units, well inside the range of a float
constexpr double NEGLIGIBLE = 0x1p-90;  // a weight this small is dropped, lest it be subnormal
constexpr float MASKED = __builtin_inff();

// Returns a bound on the error of a coarse sum. A term is rounded on the way in, and then in each
// sum that it is part of.
inline double error_of_sum(int terms, double length) {
    return (COARSENESS + (terms + 4) * ROUNDING) * length;
}

// Packs the entries of a stretch into words. None may be beyond one in magnitude.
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

// Lists up to `most` positions whose entries exceed `times` the root mean square of the line.
inline int list_outliers(const int *line, int length, float times, int most, int *list) {
    const auto unpacked = [=](int word, int half) {
        return 0x1p-31f *
               __builtin_convertvector(Words(Bits(read<Words>(line + word)) << 16 * half), Floats);
    };
    const int words = stretched(length) / 2;
    Floats high = {}, low = {};
    for (int word = 0; word < words; word += FLOATS)
        high += unpacked(word, 0) * unpacked(word, 0), low += unpacked(word, 1) * unpacked(word, 1);
    const float limit = times * times * total(high + low) / length;
    int listed = 0;
    for (int first = 0; first < words; first += 4 * WORDS) {
        const int last = first + 4 * WORDS < words ? first + 4 * WORDS : words;
        Floats greatest = {};
        for (int word = first; word < last; word += FLOATS)
            greatest = maximum(maximum(unpacked(word, 0) * unpacked(word, 0),
                                       unpacked(word, 1) * unpacked(word, 1)),
                               greatest);
        if (!(peak(greatest) > limit)) continue;
        for (int word = first; word < last; word += FLOATS) {
            for (int half = 0; half < 2; ++half) {
                const Floats squares = unpacked(word, half) * unpacked(word, half);
                if (!(peak(squares) > limit)) continue;
                for (int i = 0; i < FLOATS && listed < most; ++i) {
                    list[listed] = word / WORDS * STRETCH + half * WORDS + word % WORDS + i;
                    listed += squares[i] > limit;
                }
            }
        }
    }
    return listed;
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

// Adds the weighted sum of some lines to sums[point * span, ...) for several points, whose weights
// lie `stride` apart. A line is unpacked once for them all, and its next span is sent for.
template <int count>
inline void add_terms_of_points(const int *const *from, const float *weights, int stride,
                                int points, int begin, int span, float *sums) {
    const int *lines[count];
    for (int term = 0; term < count; ++term) lines[term] = from[term] + begin / 2;
    for (Index word = 0; word < span / 2; word += WORDS, sums += STRETCH) {
        for (int term = 0; term < count; ++term)
            __builtin_prefetch(lines[term] + word + span / 2, 0, 2);
        for (int i = 0; i < WORDS; i += FLOATS) {
            Floats highs[count], lows[count];
            for (int term = 0; term < count; ++term) {
                const Words words = read<Words>(lines[term] + word + i);
                highs[term] = __builtin_convertvector(words, Floats);
                lows[term] = __builtin_convertvector(Words(Bits(words) << 16), Floats);
            }
            for (Index point = 0; point < points; ++point) {
                float *own = sums + point * span + i;
                Floats high = load(own), low = load(own + WORDS);
                for (int term = 0; term < count; ++term) {
                    high += weights[point * stride + term] * highs[term];
                    low += weights[point * stride + term] * lows[term];
                }
                store(own, high);
                store(own + WORDS, low);
            }
        }
    }
}

// Does what sum_terms does, for several points at once.
inline void sum_terms_of_points(const Terms &terms, int stride, int points, int begin, int span,
                                float *sums) {
    if (points == 1) return sum_terms(terms, begin, span, sums);
    __builtin_memset(sums, 0, points * span * sizeof(float));
    for (int done = 0; done < terms.count;) {
        const bool whole = REGISTERS > 2 * GROUP && done + GROUP <= terms.count;
        (whole ? add_terms_of_points<GROUP>
               : add_terms_of_points<GROUP / 2>)(terms.lines + done, terms.weights + done, stride,
                                                 points, begin, span, sums);
        done += whole ? GROUP : GROUP / 2;
    }
}

}  // namespace
}  // namespace houdini
