// Lays out sparse vectors for an Audit, and shares them among threads.
//
// The audit does the certificate's products on the CPU. It reads only the caller's A and the
// recorded points, in float64, and shares no arithmetic and no memory with the pivot loop.
#pragma once

#include <algorithm>
#include <exception>
#include <memory>
#include <vector>

#include "engine.hpp"

namespace houdini {

struct SparseVectors {
    int count, length;
    const Index *starts;  // (count + 1,)
    const int *lines;
    const double *values;

    bool fit(Index stored) const {
        if (starts[0] < 0 || starts[count] > stored || !std::is_sorted(starts, starts + count + 1))
            return false;
        unsigned highest = 0;
        for (Index i = starts[0]; i < starts[count]; ++i)
            highest = std::max(highest, unsigned(lines[i]));
        return highest < unsigned(length);
    }
};

// Neighbours on a path use nearly the same lines, so a group's entries are hardly more than one's.
inline void audit_vectors(const Engine &engine, Audit audit, const SparseVectors &vectors,
                          int first, int last) {
    const Index *starts = vectors.starts;
    std::vector<int> place(vectors.length), lines;
    for (Index i = starts[first]; i < starts[last]; ++i) place[vectors.lines[i]] = 1;
    for (int line = 0; line < vectors.length; ++line) {
        if (!place[line]) continue;
        place[line] = int(lines.size());
        lines.push_back(line);
    }

    const std::unique_ptr<Audit::Entry[]> entries(new Audit::Entry[starts[last] - starts[first]]);
    std::vector<Index> ends, entry_of(lines.size(), -1);
    Index count = 0;
    for (int group = first; group < last; group += AUDITED) {
        const Index begin = count;
        for (int vector = group; vector < std::min(group + AUDITED, last); ++vector) {
            for (Index i = starts[vector]; i < starts[vector + 1]; ++i) {
                const int at = place[vectors.lines[i]];
                if (entry_of[at] < begin) entries[entry_of[at] = count++] = {{}, at};
                entries[entry_of[at]].weights[vector - group] += vectors.values[i];
            }
        }
        ends.push_back(count);
    }

    struct alignas(64) Tile {
        double numbers[TILE];
    };
    const std::unique_ptr<Tile[]> memory(new Tile[lines.size() + ends.size() + 1]);
    audit.count = last - first;
    audit.line_count = int(lines.size());
    audit.lines = lines.data();
    audit.entries = entries.get();
    audit.ends = ends.data();
    audit.lower += first * audit.bound_stride;
    audit.upper += first * audit.bound_stride;
    audit.panel = memory[0].numbers;
    audit.lanes = memory[lines.size()].numbers;
    audit.worst += first;
    engine.audit(audit);
}

inline void run_audit(const Engine &engine, const Audit &audit, const SparseVectors &vectors,
                      int threads) {
    constexpr Index WORK_PER_THREAD = 1 << 20;  // products that repay starting a thread
    constexpr Index MOST_STORED = 1 << 16;      // in one pass, so that its entries stay in cache
    const Index *starts = vectors.starts, stored = starts[vectors.count] - starts[0];
    const int parts =
        int(std::clamp<Index>(stored * audit.source.length / WORK_PER_THREAD, 1, threads));
    const int passes = parts * int(stored / (parts * MOST_STORED) + 1);
    const auto edge = [&](int pass) {
        if (pass == passes) return vectors.count;
        const Index *start =
            std::lower_bound(starts, starts + vectors.count, starts[0] + stored * pass / passes);
        return int(start - starts) / AUDITED * AUDITED;
    };

    std::atomic<int> next{0};
    std::vector<std::exception_ptr> failures(parts);
    const bool is_long = stored * audit.source.length > 256 * WORK_PER_THREAD;
    Crew(parts, is_long ? Crew::LONG : Crew::BRIEF).run(parts, [&](int part) {
        try {
            for (int pass; (pass = next++) < passes;)
                audit_vectors(engine, audit, vectors, edge(pass), edge(pass + 1));
        } catch (...) {
            failures[part] = std::current_exception();
        }
    });
    for (const std::exception_ptr &failure : failures) {
        if (failure) std::rethrow_exception(failure);
    }
}

}  // namespace houdini
