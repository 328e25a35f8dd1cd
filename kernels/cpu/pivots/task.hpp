// What one thread is given to advance a problem: its round, its sources and its memory.
#pragma once

#include "../source.hpp"
#include "../threads/thread_pool.hpp"
#include "line_cache.hpp"
#include "line_queue.hpp"

namespace houdini {

constexpr int GROUP = 8;      // coarse lines summed in one pass
constexpr int STRETCH = 32;   // positions screened together; coarse lines are padded to these
constexpr int SECTION = 256;  // positions whose screen has one peak, and which one thread takes

HOUDINI_FUNCTION int stretched(Index length) {
    return int((length + STRETCH - 1) / STRETCH * STRETCH);
}

// Returns the words from one line of a shared copy to the next. One cache line more keeps the lines
// of a shared copy out of each other's cache sets.
HOUDINI_FUNCTION Index coarse_stride(Index length) { return stretched(length) / 2 + 16; }

constexpr int MOST_DELAYED = 32;  // updates of the inverse, and steps between two deferred sweeps

struct UpdateStore {
    double *factors;  // (2 * MOST_DELAYED + 1, update_stride(capacity))
    int *lists;       // (2, capacity)
};

HOUDINI_FUNCTION Index update_stride(Index capacity) { return (capacity + 15) / 16 * 16 + 8; }

constexpr int SET_SIZE = 224, ENTRY_STRIDE = SET_SIZE + 8;  // positions in a working set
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
    float *screen;         // (SCREEN_VECTORS + 1, stretched(length) + SCREEN_GAP)
    WorkingStore working;
};

constexpr int SCREEN_VECTORS = 6;  // and one more in a start, for a second growth
constexpr int SCREEN_GAP = 80;     // keeps the vectors out of each other's cache sets

// What the working sets have done: steps that stood, rollbacks, and returns to screening in full.
struct Tally {
    Index steps = 0, rollbacks = 0, retreats = 0;
};

// The rules of a start, as in houdini_accel/_model/tolerances.py and _model/starts.py.
struct StartRules {
    double least_move, most_move, widest_jitter;
    Index pivots_for_each_line, least_pivots;
    bool may_go_from_zero;  // at once, if the start is given up
};

// The vectors along the rows, and along the columns, that a start holds.
constexpr int START_ROW_VECTORS = 8, START_COLUMN_VECTORS = 8;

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
    StartRules start_rules;
    double *start_memory;  // (START_ROW_VECTORS * m + START_COLUMN_VECTORS * n,)
};

}  // namespace houdini
