// How the CPU's pivots and its audit are told where A lies.
#pragma once

#include "../round.hpp"

namespace houdini {

// Where the rows, or the columns, of A come from.
struct Source {
    enum Kind { STRIDED, COMPRESSED, BOXED_ROWS, BOXED_COLUMNS, GRAM, SPARSE_GRAM, FETCHED } kind;
    int length;  // of a line

    const double *values;                // of A, or for GRAM of the factor Z in Z'Z + ridge * I
    Index line_stride, position_stride;  // STRIDED and GRAM, in elements
    Index lines, matrix_stride;          // STRIDED: of each matrix of a stack, and between them
    const Index *starts, *positions;     // COMPRESSED: sorted, without repeats
    int samples;                         // GRAM
    double ridge;
    void (*fetch)(const void *context, Index index, double *line);  // FETCHED
    const void *context;
    const int *coarse;       // a coarse copy of every line, which all threads share, or null
    const double *features;  // (length, samples) GRAM with that copy: the transpose of Z
    // SPARSE_GRAM is Z'Z - M'M + ridge * I, for a COMPRESSED Z and a few STRIDED rows of means M.
    const Source *factor, *transposed, *means;
    int groups;  // the rows of M
    // BOXED is a STRIDED matrix, whose lines are `top`, above a unit row for each of `variables`.
    const Source *top;
    const Index *variables;  // ascending
};

// Calls visit(position, entry) for the entries of one line that lie in A itself or are a one. The
// source must be STRIDED, COMPRESSED or BOXED.
template <class Visit>
HOUDINI_FUNCTION void visit_line(const Source &source, Index line, Visit visit) {
    if (source.kind == Source::COMPRESSED) {
        for (Index at = source.starts[line]; at < source.starts[line + 1]; ++at)
            visit(source.positions[at], source.values[at]);
        return;
    }
    const Source &top = source.kind == Source::STRIDED ? source : *source.top;
    if (source.kind == Source::BOXED_ROWS && line >= top.lines)
        return visit(source.variables[line - top.lines], 1.0);
    const double *entries = top.values + line * top.line_stride;
    const Index length = top.length, stride = top.position_stride;
    if (stride == 1) {
        for (Index position = 0; position < length; ++position) visit(position, entries[position]);
    } else {
        for (Index position = 0; position < length; ++position)
            visit(position, entries[position * stride]);
    }
    if (source.kind != Source::BOXED_COLUMNS) return;
    for (Index low = 0, high = source.length - length; low < high;) {
        const Index middle = low + (high - low) / 2;
        if (source.variables[middle] == line) return visit(length + middle, 1.0);
        source.variables[middle] < line ? low = middle + 1 : high = middle;
    }
}

// Says whether `visit_line` can read this source.
HOUDINI_FUNCTION bool is_held(const Source &source) { return source.kind <= Source::BOXED_COLUMNS; }

// Returns one matrix of a stack, with its own part of the coarse copy, which has this many words
// for each.
HOUDINI_FUNCTION Source matrix_of(Source stack, Index matrix, Index coarse_words = 0) {
    stack.values += matrix * stack.matrix_stride;
    if (stack.coarse) stack.coarse += matrix * coarse_words;
    return stack;
}

// A part of a Gram matrix in float32, whose features were scaled to a length of at most one.
struct FloatBlock {
    const float *entries;  // (height, width)
    int top, left, height, width;
};

}  // namespace houdini
