// How the CPU's pivots and its audit are told where A lies.
#pragma once

#include "../round.hpp"

namespace houdini {

// Where the rows, or the columns, of A come from.
struct Source {
    enum Kind { STRIDED, COMPRESSED, GRAM, SPARSE_GRAM, FETCHED } kind;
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
};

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
