// What an audit is given: sparse vectors, the lines that they weigh, and bounds on the sums.
#pragma once

#include "../source.hpp"

namespace houdini {

constexpr int AUDITED = 6;  // vectors whose products are summed together, in registers
constexpr int TILE = 32;    // the most positions that are summed together

// The bounds of several owners: dense, or sparse with the lower equal to the upper.
struct Bounds {
    const double *lower, *upper;  // (owners, length), or the stored entries
    const Index *starts;          // (owners + 1,) if sparse, and otherwise null
    const Index *positions;       // sorted for each owner
    const double *unit;           // (length,)
};

// The products of sparse vectors with the lines of a STRIDED source, to be held against bounds.
struct Audit {
    struct Entry {
        double weights[AUDITED];
        Index place;  // in `lines`
    };

    Source source;
    Bounds bounds;
    int count, line_count;
    const int *owners;     // (count rounded up to AUDITED,) whose bounds each vector has
    const Index *lines;    // (line_count,) where those that any vector uses start, in the source
    const Entry *entries;  // for each AUDITED vectors, the lines that any of them uses
    const Index *ends;     // of each group's entries
    double *packed;        // (line_count, TILE) working memory
    double *lanes;         // (count rounded up to AUDITED, 8) working memory
    double *worst;         // (count,) the largest excess over a bound, in units
};

// The products of sparse vectors with a strip of a Gram matrix, whose lines are those that the
// vectors use.
struct GramAudit {
    FloatBlock strip;
    Bounds bounds;
    int length, samples;
    double ridge;
    const double *features, *norms;  // (length, samples) and (length,)
    const Index *used;               // (strip.height,) the line in each row of the strip
    const Index *starts, *owners;    // (count + 1,) and (count,) or null
    const int *rows;                 // of the strip, for each entry of a vector
    const double *values;
    const double *images;  // (count, samples) the vectors' products with the features
    double *worst;         // (count,) it only rises
};

constexpr int GRAM_STRIP = 256;  // the most positions in one strip

}  // namespace houdini
