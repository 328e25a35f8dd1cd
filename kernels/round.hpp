// What Python hands to the fused kernel for one round of pivots.
//
// The headers in this folder are built for the CPU and, by NVRTC, for CUDA. NVRTC has no standard
// headers, so they include none.
#pragma once

#ifdef __CUDACC__
#define HOUDINI_METHOD __device__ __forceinline__
#else
#define HOUDINI_METHOD inline __attribute__((always_inline))
#endif
#define HOUDINI_FUNCTION static HOUDINI_METHOD

namespace houdini {

using Index = long long;

// The values of houdini_accel._model.status that the kernel reads or writes.
constexpr Index STARTING = -3, STALE = -2, RUNNING = -1;
constexpr Index OPTIMAL = 0, INFEASIBLE = 1, NUMERICAL_FAILURE = 4;

// Every field is eight bytes wide, so Python lays the record out without padding rules. Arrays are
// contiguous, and named as in houdini_accel._model.
struct Round {
    Index batch, m, n, capacity, stop_count, log_length;
    // Bounds come for all m rows, or else for `listed` of them, and are zero in the others.
    Index bound_width, listed;
    Index growth_width;  // m if each bound has a growth of its own, and 0 for the row weights
    Index matrices;      // in the stack. One matrix is a stack of one
    Index cost_count;    // rows in the tables of costs
    Index steps;         // each problem makes at most this many steps
    Index trace;         // whether to log every breakpoint, or only the stops
    Index max_pivots, patience, period;
    double tie, fall, leap, noise, margin, refine, ill_conditioned, drift, small_pivot, stray;
    double zero_mark;  // what to log, with its sign, for a zero of the basis. 0 leaves it out

    const double *lower, *upper;                // (batch, bound_width)
    const Index *bound_rows;                    // (batch, listed)
    const double *lower_growth, *upper_growth;  // (batch, growth_width)
    const Index *matrix, *cost_row;             // (batch,) which are each problem's own
    const double *row_weights, *row_scale;      // (matrices, m)
    const double *column_scale;                 // (matrices, n)
    const double *dual_lower, *dual_upper;      // (cost_count, n)
    const double *cost_scale;                   // (cost_count, n)
    const double *cost_unit;                    // (cost_count, 1)
    const double *pivot;                        // (1,)
    const double *stops;                        // (stop_count,)

    double *delta, *fresh_delta, *near, *pivot_delta;  // (batch,)
    Index *has_strayed;                                // (batch,)
    Index *status, *reached, *pivots, *stalls;         // (batch,)
    Index *rows, *columns;                             // (batch, capacity)
    double *row_signs, *column_signs, *y, *x, *ray;    // (batch, capacity)
    double *perturbation;                              // (batch, capacity)
    double *basis, *inverse;                           // (batch, capacity, capacity)

    Index *log_filled;            // (batch, 3)
    double *log_delta;            // (batch, log_length)
    Index *log_sizes;             // (batch, log_length, 2)
    int *log_rows, *log_columns;  // (batch, log_length * capacity)
    double *log_y, *log_x;        // (batch, log_length * capacity)
};

// Working memory for one problem at a time. Nothing in it outlives a round.
struct Scratch {
    double *slots;      // (SLOT_VECTORS, capacity)
    double *positions;  // (2, m + n)
    double *bounds;     // (m,) if the bounds are listed
    double *perturbed;  // (n,) or on a CPU (max(m, n),)
    int *lists;         // (capacity + max(m, n),)
};

constexpr int SLOT_VECTORS = 12;

}  // namespace houdini
