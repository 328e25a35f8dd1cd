// The boundary between the Python module and the code that is built once per instruction set.
// That code calls no inline function that it shares with another build, or the linker might keep
// an AVX2 copy for a machine without AVX2.
#pragma once

#include "../round.hpp"
#include "crew.hpp"
#include "shelf.hpp"

namespace houdini {

// Where the rows, or the columns, of A come from.
struct Source {
    enum Kind { STRIDED, COMPRESSED, GRAM, FETCHED } kind;
    int length;  // of a line

    const double *values;                // of A, or for GRAM of the factor Z in Z'Z + ridge * I
    Index line_stride, position_stride;  // STRIDED and GRAM, in elements
    const Index *starts, *positions;     // COMPRESSED: sorted, without repeats
    int samples;                         // GRAM
    double ridge;
    void (*fetch)(const void *context, Index index, double *line);  // FETCHED
    const void *context;
};

constexpr int GROUP = 8;     // coarse lines summed in one pass
constexpr int STRETCH = 32;  // positions screened together; coarse lines are padded to these

HOUDINI_FUNCTION int stretched(Index length) {
    return int((length + STRETCH - 1) / STRETCH * STRETCH);
}

// A line on a shelf is this header, its coarse copy, and unless STRIDED its float64 values.
struct alignas(64) LineHeader {
    double unit;  // what an entry of one in the copy stands for, beside the scales
};

// One thread's memory for the rows, or for the columns.
struct LineStore {
    Shelf *shelf;
    int first_holder;      // 0 for rows and 1 for columns, since they may share a shelf
    const double **exact;  // (capacity + GROUP,) the line in each slot
    const int **copies;    // (capacity + GROUP,)
    double *units;         // (capacity + GROUP,)
    float *weights;        // (capacity + GROUP,)
    float *screen;         // (SCREEN_VECTORS, stretched(length) + SCREEN_GAP)
};

constexpr int SCREEN_VECTORS = 6;
constexpr int SCREEN_GAP = 80;  // keeps the vectors out of each other's cache sets

struct Task {
    const Round *round;
    Source rows, columns;
    LineStore row_store, column_store;
    Scratch scratch;
    Crew *crew;
};

constexpr int AUDITED = 3;  // vectors whose products are summed together, in registers
constexpr int TILE = 32;    // the most positions that are summed together

// The products of sparse vectors with the lines of a STRIDED source, to be held against bounds.
struct Audit {
    struct Entry {
        double weights[AUDITED];
        Index place;  // in `lines`
    };

    Source source;
    int count, line_count;
    const int *lines;             // (line_count,) those that any vector uses, ascending
    const Entry *entries;         // for each AUDITED vectors, the lines that any of them uses
    const Index *ends;            // of each group's entries
    const double *lower, *upper;  // (count, length), or with a stride of 0 (length,)
    Index bound_stride;
    const double *unit;  // (length,)
    double *panel;       // (line_count, TILE) working memory
    double *lanes;       // (count rounded up to AUDITED, TILE / 4) working memory
    double *worst;       // (count,) the largest excess over a bound, in units
};

struct Engine {
    void (*advance)(const Task &task, Index problem);
    // The largest |line[position]| * factor[line] at each position, or NaN if any entry is.
    void (*largest)(const Source &source, Index line_count, const double *factor, double *out,
                    Crew &crew);
    void (*audit)(const Audit &audit);
};

extern const Engine baseline_engine, avx2_engine, avx512_engine;

}  // namespace houdini
