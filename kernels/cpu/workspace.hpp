// Owns the memory and threads with which the CPU runs rounds on one matrix.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <memory>
#include <vector>

#include "batch_log.hpp"
#include "buffer.hpp"
#include "engine.hpp"

namespace houdini {

class Workspace {
  public:
    // With `symmetric`, row i and column i are the same line, and are fetched and kept once.
    Workspace(const Engine &engine, Source rows, Source columns, bool symmetric, int threads,
              Index working_length)
        : engine_(engine),
          rows_(rows),
          columns_(columns),
          symmetric_(symmetric),
          working_length_(working_length),
          threads_(threads) {}

    Workspace(const Workspace &) = delete;

    // The words that share_copy needs.
    Index copy_size() const {
        const bool by_rows = copies_rows();
        return (by_rows ? columns_ : rows_).length *
                   coarse_stride((by_rows ? rows_ : columns_).length) +
               16;
    }

    // Makes one coarse copy of a dense A for all threads. It serves both the rows and the columns
    // if A is symmetric, and otherwise those that run across memory, which are slow to copy.
    void share_copy(const Round &round, int *memory) {
        constexpr double SYMMETRIC = 1e-8;  // well within what COARSENESS has to spare
        set_factors(round);
        memory += -reinterpret_cast<std::uintptr_t>(memory) % 64 / sizeof(int);
        const double *row = row_factor_.data(), *column = column_factor_.data();
        const bool both = round.m == round.n && engine_.is_symmetric(rows_, row, column, SYMMETRIC);
        const bool by_rows = copies_rows() != both;
        ThreadPool pool(int(threads_.size()), ThreadPool::BRIEF);
        by_rows ? engine_.copy(rows_, int(round.m), row, column, memory, pool)
                : engine_.copy(columns_, int(round.n), column, row, memory, pool);
        if (both || by_rows) rows_.coarse = memory;
        if (both || !by_rows) columns_.coarse = memory;
    }

    // Threads take whole problems where there are several, and otherwise share one problem's loops.
    // They never fetch at the same time: a user's operator need not be thread-safe.
    void advance(const Round &round) {
        set_factors(round);
        const bool by_problem = round.batch > 1 && rows_.kind != Source::FETCHED;
        ThreadPool pool(int(threads_.size()), by_problem ? ThreadPool::LONG : ThreadPool::BRIEF);
        std::atomic<Index> next{0};
        log.reset(round.batch, int(threads_.size()));
        const auto work = [&](int part) {
            ThreadWorkspace &own = threads_[part];
            try {
                ThreadPool alone(1, ThreadPool::BRIEF);
                const Task task = prepare(own, round, by_problem ? alone : pool);
                if (round.batch == 1) return void(engine_.advance(task, 0));
                for (Index problem; (problem = next++) < round.batch;)
                    advance_alone(task, problem, part);
            } catch (...) {
                own.failure = std::current_exception();
            }
        };
        pool.run(by_problem ? int(std::min<Index>(pool.size(), round.batch)) : 1, work);
        for (ThreadWorkspace &own : threads_) {
            if (own.failure) std::rethrow_exception(own.failure);
        }
    }

    Tally tally() const {
        Tally sum;
        for (const ThreadWorkspace &own : threads_) {
            sum.steps += own.tally.steps, sum.rollbacks += own.tally.rollbacks;
            sum.retreats += own.tally.retreats;
        }
        return sum;
    }

    BatchLog log;  // of the last round, if it had several problems

  private:
    // What each cache may hold beyond the lines in use.
    static constexpr std::size_t SPARE_BYTES = 4 << 20, FETCHED_SPARE_BYTES = 64 << 20;

    struct LineMemory {
        std::shared_ptr<LineCache> cache;
        Buffer<const double *> exact;
        Buffer<const int *> copies, summed, swept_copies;
        Buffer<double> units, entries;
        Buffer<float> weights, screen, swept_weights, swept_vectors;
        Buffer<int> places;

        // A sparse matrix is neither screened nor cached.
        LineStore store(const Source &source, Index capacity, int first_holder) {
            if (source.kind == Source::COMPRESSED) return {};
            const Index slots = capacity + GROUP, spacing = stretched(source.length) + SCREEN_GAP;
            return {cache.get(),
                    first_holder,
                    exact.any(slots),
                    copies.any(slots),
                    summed.any(slots),
                    units.any(slots),
                    weights.any(slots),
                    screen.any(SCREEN_VECTORS * spacing),
                    {entries.zeroed(capacity * ENTRY_STRIDE), places.zeroed(source.length),
                     swept_vectors.any(WORKING_VECTORS * spacing),
                     swept_weights.any(MOST_DELAYED * weight_stride(capacity)),
                     swept_copies.any(weight_stride(capacity))}};
        }
    };

    // Its caches carry over from round to round and problem to problem.
    struct ThreadWorkspace {
        LineMemory rows, columns;
        Buffer<double> slots, positions, bounds, perturbed, updates, checkpoint, basis, inverse;
        Buffer<int> lists, update_lists;
        Tally tally;
        std::exception_ptr failure;
    };

    // Most problems of a batch end in their first round, and nothing reads their matrices after
    // that. So a problem starts in the thread's own, which are in its cache already.
    void advance_alone(Task task, Index problem, int thread) {
        Round one = only(*task.round, problem);
        double *const basis = one.basis, *const inverse = one.inverse;
        const Index cells = one.capacity * one.capacity;
        const bool is_new = *one.pivots == 0;
        if (is_new) {
            one.basis = threads_[thread].basis.zeroed(cells);
            one.inverse = threads_[thread].inverse.zeroed(cells);
        }
        log.open(one, thread);
        task.round = &one;
        const Index extent = std::min<Index>(engine_.advance(task, 0), one.capacity);
        log.keep(one, thread, problem);
        for (Index row = 0; is_new && row < extent * one.capacity; row += one.capacity) {
            if (*one.status < OPTIMAL) {
                std::copy_n(one.basis + row, extent, basis + row);
                std::copy_n(one.inverse + row, extent, inverse + row);
            }
            std::fill_n(one.basis + row, extent, 0.0);
            std::fill_n(one.inverse + row, extent, 0.0);
        }
    }

    // One problem of a round as a batch of its own, but for the log.
    static Round only(Round round, Index problem) {
        const auto skip = [=](Index length, auto *&...fields) {
            ((fields += problem * length), ...);
        };
        if (round.cost_count > 1) {
            skip(round.n, round.dual_lower, round.dual_upper, round.cost_scale);
            skip(1, round.cost_unit);
        }
        round.batch = round.cost_count = 1;
        skip(round.bound_width, round.lower, round.upper);
        skip(round.listed, round.bound_rows);
        skip(1, round.delta, round.level, round.near, round.status, round.reached, round.pivots,
             round.stalls);
        skip(round.capacity, round.rows, round.columns, round.row_signs, round.column_signs,
             round.y, round.x, round.ray, round.perturbation);
        skip(round.capacity * round.capacity, round.basis, round.inverse);
        skip(3, round.log_filled);
        return round;
    }

    bool copies_rows() const { return rows_.position_stride != 1; }

    // The scales stay the same from round to round.
    void set_factors(const Round &round) {
        if (!row_factor_.empty()) return;
        const auto inverse = [](double scale) { return 1 / scale; };
        row_factor_.resize(round.m), column_factor_.resize(round.n);
        std::transform(round.row_scale, round.row_scale + round.m, row_factor_.begin(), inverse);
        std::transform(round.column_scale, round.column_scale + round.n, column_factor_.begin(),
                       inverse);
    }

    static std::shared_ptr<LineCache> cache_for(const Source &source, Index line_count) {
        const bool fetched = source.kind != Source::STRIDED;
        const std::size_t entry_bytes = sizeof(short) + (fetched ? sizeof(double) : 0);
        return std::make_shared<LineCache>(
            line_count, sizeof(LineHeader) + entry_bytes * stretched(source.length),
            fetched ? FETCHED_SPARE_BYTES : SPARE_BYTES);
    }

    Task prepare(ThreadWorkspace &own, const Round &round, ThreadPool &pool) const {
        if (!own.rows.cache) {
            own.rows.cache = cache_for(rows_, round.m);
            own.columns.cache = symmetric_ ? own.rows.cache : cache_for(columns_, round.n);
        }
        const Index capacity = round.capacity;
        const auto spare = [](const Source &source, const LineMemory &memory) {
            return source.coarse ? 2 * MOST_DELAYED : int(memory.cache->spare_lines());
        };
        return {&round,
                rows_,
                columns_,
                own.rows.store(rows_, capacity, 0),
                own.columns.store(columns_, capacity, 1),
                row_factor_.data(),
                column_factor_.data(),
                {own.slots.zeroed(SLOT_VECTORS * capacity),
                 own.positions.zeroed(2 * (round.m + round.n)), own.bounds.any(round.m),
                 own.perturbed.any(round.n),
                 own.lists.any(capacity + std::max<Index>({round.m, round.n, MOST_MEMBERS}))},
                {own.updates.any((2 * MOST_DELAYED + 1) * update_stride(capacity)),
                 own.update_lists.any(2 * capacity)},
                own.checkpoint.any(CHECKPOINT_VECTORS * capacity),
                std::min(spare(rows_, own.rows), spare(columns_, own.columns)),
                working_length_,
                &own.tally,
                &pool};
    }

    const Engine &engine_;
    Source rows_, columns_;
    bool symmetric_;
    Index working_length_;
    std::vector<double> row_factor_, column_factor_;
    std::vector<ThreadWorkspace> threads_;
};

}  // namespace houdini
