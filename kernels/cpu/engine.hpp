// The boundary between the Python module and the code that is built once per instruction set.
// That code calls no inline function that it shares with another build, or the linker might keep
// an AVX2 copy for a machine without AVX2.
#pragma once

#include "../round.hpp"
#include "line_cache.hpp"
#include "line_queue.hpp"
#include "thread_pool.hpp"

namespace houdini {

// Where the rows, or the columns, of A come from.
struct Source {
    enum Kind { STRIDED, COMPRESSED, GRAM, SPARSE_GRAM, FETCHED } kind;
    int length;  // of a line

    const double *values;                // of A, or for GRAM of the factor Z in Z'Z + ridge * I
    Index line_stride, position_stride;  // STRIDED and GRAM, in elements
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

// A part of a Gram matrix in float32, whose features were scaled to a length of at most one.
struct FloatBlock {
    const float *entries;  // (height, width)
    int top, left, height, width;
};

constexpr int GROUP = 8;      // coarse lines summed in one pass
constexpr int STRETCH = 32;   // positions screened together; coarse lines are padded to these
constexpr int SECTION = 256;  // positions whose screen has one peak, and which one thread takes

HOUDINI_FUNCTION int stretched(Index length) {
    return int((length + STRETCH - 1) / STRETCH * STRETCH);
}

// In words. One cache line more keeps the lines of a shared copy out of each other's cache sets.
HOUDINI_FUNCTION Index coarse_stride(Index length) { return stretched(length) / 2 + 16; }

constexpr int MOST_DELAYED = 32;  // updates of the inverse, and steps between two deferred sweeps

struct UpdateStore {
    double *factors;  // (2 * MOST_DELAYED + 1, update_stride(capacity))
    int *lists;       // (2, capacity)
};

HOUDINI_FUNCTION Index update_stride(Index capacity) { return (capacity + 15) / 16 * 16 + 8; }

constexpr int MOST_MEMBERS = 224, ENTRY_STRIDE = MOST_MEMBERS + 8;  // of a working set
constexpr int WORKING_VECTORS = 5, CHECKPOINT_VECTORS = 15;

struct WorkingStore {
    double *entries;     // (capacity, ENTRY_STRIDE) always finite
    int *places;         // (length,) zero between problems
    float *vectors;      // (WORKING_VECTORS, stretched(length) + SCREEN_GAP)
    float *weights;      // (MOST_DELAYED, weight_stride(capacity))
    const int **copies;  // (weight_stride(capacity),)
};

HOUDINI_FUNCTION int weight_stride(Index capacity) {
    return int(capacity) + 2 * MOST_DELAYED + GROUP;
}

// A line in a cache is this header, its coarse copy, and unless STRIDED its float64 values.
struct alignas(64) LineHeader {
    double unit;  // what an entry of one in the copy stands for, beside the scales
};

// One thread's memory for the rows, or for the columns.
struct LineStore {
    LineCache *cache;
    LineQueue *queue;      // or null, where lines are made at once
    int first_holder;      // of those that share the cache: each side of each worker
    const double **exact;  // (capacity + GROUP,) the line in each slot
    const int **copies;    // (capacity + GROUP,)
    const int **summed;    // (capacity + GROUP,) the copies that a sweep has a weight for
    double *units;         // (capacity + GROUP,)
    float *weights;        // (capacity + GROUP,)
    double *image;         // (samples,)
    float *screen;         // (SCREEN_VECTORS, stretched(length) + SCREEN_GAP)
    WorkingStore working;
};

constexpr int SCREEN_VECTORS = 6;
constexpr int SCREEN_GAP = 80;  // keeps the vectors out of each other's cache sets

// What the working sets have done: steps that stood, rollbacks, and returns to screening in full.
struct Tally {
    Index steps = 0, rollbacks = 0, retreats = 0;
};

struct Task {
    const Round *round;
    Source rows, columns;
    LineStore row_store, column_store;
    const double *row_factor, *column_factor;  // one over the scales
    Scratch scratch;
    UpdateStore updates;
    double *checkpoint;    // (CHECKPOINT_VECTORS, capacity)
    int spare_lines;       // that a cache keeps after they have left
    Index working_length;  // the least m + n for working sets
    Tally *tally;
    ThreadPool *pool;
};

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
    const int *lines;      // (line_count,) those that any vector uses, ascending
    const Entry *entries;  // for each AUDITED vectors, the lines that any of them uses
    const Index *ends;     // of each group's entries
    double *panel;         // (line_count, TILE) working memory
    double *lanes;         // (count rounded up to AUDITED, 8) working memory
    double *worst;         // (count,) the largest excess over a bound, in units
};

// The same for a strip of a Gram matrix, whose lines are those that the vectors use.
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

constexpr int GRAM_STRIP = 256;  // the most positions in one

// A covariance that is given on the edges of a graph, and is being filled in elsewhere.
struct Completion {
    Index size;
    const double *covariance;          // (size, size)
    const Index *starts, *neighbours;  // the graph, without its diagonal
    double *completed;                 // (size, size)
    double *coefficients;              // of each variable on its neighbours
    double least_pivot;
    double relaxation;        // how far a row moves, as a multiple of the way to its optimum
    double *column, *factor;  // working memory: (size,) and (largest degree + 8) squared
};

struct Engine {
    // Returns the greatest extent that the basis had.
    int (*advance)(const Task &task, Index problem);
    // The largest |line[position]| * factor[line] at each position, or NaN if any entry is.
    void (*largest)(const Source &source, Index line_count, const double *factor, double *out,
                    ThreadPool &pool);
    // Whether a square matrix, times these factors, is finite and within `limit` of its transpose.
    bool (*is_symmetric)(const Source &source, const double *line_factor,
                         const double *position_factor, double limit);
    void (*copy)(const Source &source, int line_count, const double *line_factor,
                 const double *position_factor, int *copy, ThreadPool &pool);
    void (*copy_block)(const FloatBlock &block, int length, int *copy);
    // Returns the sum of the magnitudes of the entries that it read.
    double (*audit)(const Audit &audit);
    double (*compare)(double *product, const double *lower, const double *upper,
                      const double *factor, int length);
    void (*audit_gram)(const GramAudit &audit, int first, int last);
    double (*complete)(const Completion &completion);
};

extern const Engine baseline_engine, avx2_engine, avx512_engine;

}  // namespace houdini
