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
    enum Kind { STRIDED, COMPRESSED, FETCHED } kind;
    int length;  // of a line

    const double *values;                // STRIDED and COMPRESSED
    Index line_stride, position_stride;  // STRIDED, in elements
    const Index *starts, *positions;     // COMPRESSED: sorted, without repeats
    void (*fetch)(const void *context, Index index, double *line);  // FETCHED
    const void *context;
};

// A line on a shelf is this header, then its float32 copy, then for FETCHED its float64 values.
struct alignas(64) LineHeader {
    double peak;  // the largest magnitude in the float32 copy
};

// What a slot holds.
struct LoadedLine {
    const double *exact;
    const float *copy;
    Index index;
    double peak;
};

// One thread's memory for the rows, or for the columns.
struct LineStore {
    Shelf *shelf;
    int first_holder;   // 0 for rows and 1 for columns, since they may share a shelf
    LoadedLine *slots;  // (capacity,)
    const float **terms;  // (capacity + GROUP,)
    float *weights;       // (capacity + GROUP,)
};

constexpr int GROUP = 8;  // lines summed in one pass

struct Task {
    const Round *round;
    Source rows, columns;
    LineStore row_store, column_store;
    Scratch scratch;
    Crew *crew;
};

struct Engine {
    void (*advance)(const Task &task, Index problem);
    // The largest |line[position]| * factor[line] at each position, or NaN if any entry is.
    void (*largest)(const Source &source, Index line_count, const double *factor, double *out, Crew &crew);
};

extern const Engine baseline_engine, avx2_engine, avx512_engine;

}  // namespace houdini
