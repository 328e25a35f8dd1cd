// Lays out sparse vectors for an Audit, and shares them among threads.
//
// The audit does the certificate's products on the CPU. It reads only the caller's A and the
// recorded points, in float64, and shares no arithmetic and no memory with the pivot loop.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <exception>
#include <memory>
#include <vector>

#include "../buffer.hpp"
#include "../build.hpp"
#include "task.hpp"

namespace houdini {

constexpr Index WORK_PER_THREAD = 1 << 20;  // products that repay starting a thread

// Their lines are numbered through the whole stack, one matrix after another.
struct SparseVectors {
    int count, length;
    const Index *starts;  // (count + 1,)
    const int *lines;
    const double *values;
    const Index *owners;  // (count,) or null if all have the first bounds

    bool fit(Index stored) const {
        if (starts[0] < 0 || starts[count] > stored || !std::is_sorted(starts, starts + count + 1))
            return false;
        unsigned highest = 0;
        for (Index i = starts[0]; i < starts[count]; ++i)
            highest = std::max(highest, unsigned(lines[i]));
        return highest < unsigned(length);
    }

    int owner(int vector) const { return owners ? int(owners[vector]) : 0; }

    // Says whether a vector repeats the one before, as y does from stop to stop on a segment.
    bool repeats(int vector) const {
        const Index own = starts[vector], before = starts[vector - 1], size = own - before;
        return starts[vector + 1] - own == size && owner(vector) == owner(vector - 1) &&
               !std::memcmp(values + own, values + before, size * sizeof(double)) &&
               !std::memcmp(lines + own, lines + before, size * sizeof(int));
    }
};

// Audits the vectors from `first` to `last`, in groups. Neighbours on a path use nearly the same
// lines, so a group's entries are hardly more than one's.
inline void audit_vectors(const Build &build, Audit audit, const SparseVectors &vectors, int first,
                          int last) {
    const Index *starts = vectors.starts;
    if (first == last) return;
    const Source &source = audit.source;
    int lowest = vectors.length, highest = -1;
    for (Index i = starts[first]; i < starts[last]; ++i)
        lowest = std::min(lowest, vectors.lines[i]), highest = std::max(highest, vectors.lines[i]);
    std::vector<int> place(std::max(highest + 1 - lowest, 0));
    std::vector<Index> lines;
    for (Index i = starts[first]; i < starts[last]; ++i) place[vectors.lines[i] - lowest] = 1;
    for (int line = lowest; line <= highest; ++line) {
        if (!place[line - lowest]) continue;
        place[line - lowest] = int(lines.size());
        lines.push_back(line / source.lines * source.matrix_stride +
                        line % source.lines * source.line_stride);
    }

    std::vector<int> distinct, owners;
    for (int vector = first; vector < last; ++vector) {
        if (vector == first || !vectors.repeats(vector)) distinct.push_back(vector);
    }
    const int count = int(distinct.size());
    Buffer<Audit::Entry> entry_memory;
    Audit::Entry *entries = entry_memory.any(starts[last] - starts[first]);
    std::vector<Index> ends, entry_of(lines.size(), -1);
    std::vector<double> lengths(count), worst(count);
    Index filled = 0;
    for (int group = 0; group < count; group += AUDITED) {
        const Index begin = filled;
        for (int v = 0; v < AUDITED; ++v) {
            const int vector = distinct[std::min(group + v, count - 1)];
            owners.push_back(vectors.owner(vector));
            if (group + v >= count) continue;
            double length = 0;
            for (Index i = starts[vector]; i < starts[vector + 1]; ++i) {
                const int at = place[vectors.lines[i] - lowest];
                if (entry_of[at] < begin) entries[entry_of[at] = filled++] = {{}, at};
                entries[entry_of[at]].weights[v] += vectors.values[i];
                length += std::fabs(vectors.values[i]);
            }
            lengths[group + v] = length;
        }
        ends.push_back(filled);
    }

    Buffer<double> memory;
    double *out = audit.worst;
    audit.count = count;
    audit.line_count = int(lines.size());
    audit.owners = owners.data();
    audit.lines = lines.data();
    audit.entries = entries;
    audit.ends = ends.data();
    audit.packed = memory.any(TILE * lines.size() + 8 * owners.size());
    audit.lanes = audit.packed + TILE * lines.size();
    audit.worst = worst.data();
    const double size = build.audit(audit);
    for (int vector = first, item = -1; vector < last; ++vector) {
        item += item + 1 < count && distinct[item + 1] == vector;
        // Below 1e300 no sum can have overflowed. A size of NaN fails this too.
        out[vector] = lengths[item] * size < 1e300 ? worst[item] : HUGE_VAL;
    }
}

// Audits them one at a time on a sparse or boxed matrix, where a vector's product costs only the
// stored entries of its lines.
inline void audit_singly(const Build &build, const Audit &audit, const SparseVectors &vectors,
                         int first, int last) {
    const Source &source = audit.source;
    const Bounds &bounds = audit.bounds;
    const int length = source.length;
    std::vector<double> product(length), factor(length), zeros(bounds.starts ? length : 0);
    for (int i = 0; i < length; ++i) factor[i] = 1 / bounds.unit[i];
    for (int vector = first; vector < last; ++vector) {
        for (Index i = vectors.starts[vector]; i < vectors.starts[vector + 1]; ++i) {
            const double weight = vectors.values[i];
            visit_line(source, vectors.lines[i],
                       [&](Index position, double entry) { product[position] += weight * entry; });
        }
        const Index owner = vectors.owner(vector);
        const double *lower = zeros.data(), *upper = lower;
        if (bounds.starts) {
            for (Index i = bounds.starts[owner]; i < bounds.starts[owner + 1]; ++i)
                product[bounds.positions[i]] -= bounds.lower[i];
        } else {
            lower = bounds.lower + owner * length, upper = bounds.upper + owner * length;
        }
        audit.worst[vector] = build.compare(product.data(), lower, upper, factor.data(), length);
    }
}

inline void run_audit(const Build &build, const Audit &audit, const SparseVectors &vectors,
                      int threads) {
    // In one pass, so that its entries stay in cache. On a stack each brings a line of its own.
    const Index most_stored = audit.source.matrix_stride ? 1 << 10 : 1 << 17;
    const Index *starts = vectors.starts, stored = starts[vectors.count] - starts[0];
    const int parts =
        int(std::clamp<Index>(stored * audit.source.length / WORK_PER_THREAD, 1, threads));
    const int passes = parts * int(stored / (parts * most_stored) + 1);
    const auto edge = [&](int pass) {
        if (pass == passes) return vectors.count;
        const Index *start =
            std::lower_bound(starts, starts + vectors.count, starts[0] + stored * pass / passes);
        return int(start - starts);
    };

    std::atomic<int> next{0};
    std::vector<std::exception_ptr> failures(parts);
    // About 50 ms of work, beside which a time slice that a helper loses is small.
    const bool is_long = stored * audit.source.length > 256 * WORK_PER_THREAD;
    ThreadPool(parts, is_long ? ThreadPool::LONG : ThreadPool::BRIEF).run(parts, [&](int part) {
        try {
            for (int pass; (pass = next++) < passes;)
                audit.source.kind != Source::STRIDED
                    ? audit_singly(build, audit, vectors, edge(pass), edge(pass + 1))
                    : audit_vectors(build, audit, vectors, edge(pass), edge(pass + 1));
        } catch (...) {
            failures[part] = std::current_exception();
        }
    });
    for (const std::exception_ptr &failure : failures) {
        if (failure) std::rethrow_exception(failure);
    }
}

inline void run_gram_audit(const Build &build, const GramAudit &audit, int count, int threads) {
    constexpr int VECTORS_PER_THREAD = 1024;  // that repay starting a thread for one strip
    const int parts = std::clamp(count / VECTORS_PER_THREAD, 1, threads);
    ThreadPool(parts, ThreadPool::BRIEF).run(parts, [&](int part) {
        build.audit_gram(audit, int(Index(count) * part / parts),
                         int(Index(count) * (part + 1) / parts));
    });
}

}  // namespace houdini
