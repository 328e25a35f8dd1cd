// The boundary between the Python module and the code that is built once per instruction set.
// That code calls no inline function that it shares with another build, or the linker might keep
// an AVX2 copy for a machine without AVX2.
#pragma once

#include "source.hpp"
#include "threads/thread_pool.hpp"

namespace houdini {

struct Task;
struct Audit;
struct GramAudit;
struct Completion;

struct Build {
    // Returns the greatest extent that the basis had.
    int (*advance)(const Task &task);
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

extern const Build baseline_build, avx2_build, avx512_build;

}  // namespace houdini
