// Owns the memory and threads with which the CPU runs rounds on one stack of matrices.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <memory>
#include <stdexcept>
#include <vector>

#include "../buffer.hpp"
#include "../build.hpp"
#include "batch_log.hpp"
#include "lone_problem.hpp"
#include "task.hpp"

namespace houdini {

class Workspace {
  public:
    // With `symmetric`, row i and column i are the same line, and are fetched and kept once.
    // `fixed` has the fields that every round shares: the shapes, the scales and the tolerances.
    Workspace(const Build &build, Source rows, Source columns, const Round &fixed, bool symmetric,
              int threads, Index working_length)
        : fixed(fixed),
          build_(build),
          rows_(rows),
          columns_(columns),
          matrices_(fixed.matrices),
          symmetric_(symmetric),
          working_length_(working_length),
          row_factor_(inverted(fixed.row_scale, fixed.matrices * fixed.m)),
          column_factor_(inverted(fixed.column_scale, fixed.matrices * fixed.n)),
          threads_(threads) {}

    Workspace(const Workspace &) = delete;

    // Returns the words that share_copy needs, with a cache line to align them.
    Index copy_size() const { return matrices_ * copy_words() + 16; }

    Index factor_size() const { return Index(rows_.samples) * rows_.length; }

    // Makes one coarse copy of a dense A for all threads. It serves both the rows and the columns
    // if A is symmetric, and otherwise those that run across memory, which are slow to copy.
    void share_copy(int *memory) {
        constexpr double SYMMETRIC = 1e-8;  // well within what COARSENESS has to spare
        memory = aligned(memory);
        bool both = fixed.m == fixed.n;
        for (Index matrix = 0; both && matrix < matrices_; ++matrix) {
            both = build_.is_symmetric(matrix_of(rows_, matrix), row_factor(matrix),
                                       column_factor(matrix), SYMMETRIC);
        }
        const bool by_rows = copies_rows() != both;
        ThreadPool pool(int(threads_.size()), ThreadPool::BRIEF);
        for (Index matrix = 0; matrix < matrices_; ++matrix) {
            const double *row = row_factor(matrix), *column = column_factor(matrix);
            int *copy = memory + matrix * copy_words();
            if (by_rows) {
                build_.copy(matrix_of(rows_, matrix), int(fixed.m), row, column, copy, pool);
            } else {
                build_.copy(matrix_of(columns_, matrix), int(fixed.n), column, row, copy, pool);
            }
        }
        if (both || by_rows) rows_.coarse = memory;
        if (both || !by_rows) columns_.coarse = memory;
    }

    // Takes memory for such a copy of a Gram matrix, whose blocks copy_block must then be given.
    // `features` is the transpose of its factor.
    void share_gram(int *memory, const double *features) {
        require_gram();
        rows_.coarse = columns_.coarse = gram_copy_ = aligned(memory);
        rows_.features = columns_.features = features;
    }

    void copy_block(const FloatBlock &block) {
        const int size = rows_.length;
        const auto fits = [=](int begin, int end) {
            return begin >= 0 && begin % STRETCH == 0 &&
                   (end == size || (end < size && end % STRETCH == 0));
        };
        if (!(gram_copy_ && fits(block.top, block.top + block.height) &&
              fits(block.left, block.left + block.width)))
            throw std::invalid_argument("the block does not fit");
        build_.copy_block(block, size, gram_copy_);
    }

    // From now on the problems of a batch wait for their lines together.
    void queue_lines() {
        require_gram();
        if (rows_.position_stride != 1) throw std::invalid_argument("the factor is not in C order");
        queues_lines_ = true;
    }

    // Threads take whole problems where there are several, and otherwise share one problem's loops.
    // They never fetch at the same time: a user's operator need not be thread-safe.
    // For a batch of one, it returns the greatest extent that the basis had.
    int advance(const Round &round) {
        int extent = 0;
        const bool by_problem = round.batch > 1 && rows_.kind != Source::FETCHED;
        ThreadPool pool(int(threads_.size()), by_problem ? ThreadPool::LONG : ThreadPool::BRIEF);
        std::atomic<Index> next{0};
        const int parts = by_problem ? int(std::min<Index>(pool.size(), round.batch)) : 1;
        const int workers =
            queues_lines_ ? int(std::min<Index>((round.batch + parts - 1) / parts, MOST_WORKERS))
                          : 1;
        log.reset(round.batch, parts * workers);
        const auto work = [&](int part, int worker) {
            try {
                ThreadPool alone(1, ThreadPool::BRIEF);
                ThreadWorkspace &thread = threads_[part];
                const Task task = prepare(thread, worker, round, by_problem ? alone : pool);
                for (Index problem; (problem = next++) < round.batch;) {
                    Round one = only(round, problem);
                    const Task own_task = turned_to(task, one, round.matrix[problem], thread);
                    if (round.batch == 1) return void(extent = build_.advance(own_task));
                    advance_alone(own_task, one, problem, thread.workers[worker],
                                  part * workers + worker);
                }
            } catch (...) {
                threads_[part].failure = std::current_exception();
            }
        };
        pool.run(parts, [&](int part) {
            if (!queues_lines_) return work(part, 0);
            threads_[part].queue.run(workers, [&](int worker) { work(part, worker); });
        });
        for (ThreadWorkspace &own : threads_) {
            if (!own.failure) continue;
            // A line may be half made, so nothing that the threads hold can be used again.
            const std::exception_ptr failure = own.failure;
            threads_ = std::vector<ThreadWorkspace>(threads_.size());
            std::rethrow_exception(failure);
        }
        return extent;
    }

    Tally tally() const {
        Tally sum;
        for (const ThreadWorkspace &own : threads_) {
            sum.steps += own.tally.steps, sum.rollbacks += own.tally.rollbacks;
            sum.retreats += own.tally.retreats;
        }
        return sum;
    }

    const Round fixed;
    StartRules start_rules{};  // of the next round
    LoneProblem lone;
    BatchLog log;  // of the last round, if it had several problems

  private:
    // What each cache may hold beyond the lines in use.
    static constexpr std::size_t SPARE_BYTES = 4 << 20, FETCHED_SPARE_BYTES = 64 << 20;
    static constexpr int MOST_WORKERS = LineQueue::MOST_WORKERS;

    struct LineMemory {
        Buffer<const double *> exact;
        Buffer<const int *> copies, summed, swept_copies;
        Buffer<double> units, image, entries;
        Buffer<float> weights, screen, swept_weights, swept_vectors;
        Buffer<int> places;

        // A sparse matrix is neither screened nor cached.
        LineStore store(const Source &source, Index capacity, LineCache *cache, LineQueue *queue,
                        int first_holder) {
            if (source.kind == Source::COMPRESSED) return {};
            const Index slots = capacity + GROUP, spacing = stretched(source.length) + SCREEN_GAP;
            return {cache,
                    queue,
                    first_holder,
                    exact.any(slots),
                    copies.any(slots),
                    summed.any(slots),
                    units.any(slots),
                    weights.any(slots),
                    image.any(source.samples),
                    screen.any((SCREEN_VECTORS + 1) * spacing),
                    {entries.zeroed(capacity * ENTRY_STRIDE), places.zeroed(source.length),
                     swept_vectors.any(WORKING_VECTORS * spacing),
                     swept_weights.any(MOST_DELAYED * weight_stride(capacity)),
                     swept_copies.any(weight_stride(capacity))}};
        }
    };

    // What one problem at a time needs.
    struct Worker {
        LineMemory rows, columns;
        Buffer<double> slots, positions, bounds, perturbed, updates, checkpoint, basis, inverse,
            start;
        Buffer<int> lists, update_lists;
    };

    // Its caches carry over from round to round and problem to problem, on one matrix.
    struct ThreadWorkspace {
        std::shared_ptr<LineCache> rows, columns;
        Index matrix = 0;  // whose lines those hold
        Worker workers[MOST_WORKERS];
        LineQueue queue;
        Tally tally;
        std::exception_ptr failure;
    };

    // Most problems of a batch end in their first round, and nothing reads their matrices after
    // that. So a problem starts in the thread's own, which are in its cache already.
    void advance_alone(const Task &task, Round &one, Index problem, Worker &own, int thread) {
        double *const basis = one.basis, *const inverse = one.inverse;
        const Index cells = one.capacity * one.capacity;
        const auto is_free = [](double sign) { return sign == 0; };
        const bool is_new = *one.status == STARTING ||
                            std::all_of(one.row_signs, one.row_signs + one.capacity, is_free);
        if (is_new) {
            one.basis = own.basis.zeroed(cells);
            one.inverse = own.inverse.zeroed(cells);
        }
        log.open(one, thread);
        const Index extent = std::min<Index>(build_.advance(task), one.capacity);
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

    // Returns the task for one problem, on its own matrix.
    Task turned_to(Task task, const Round &one, Index matrix, ThreadWorkspace &thread) const {
        if (thread.matrix != matrix) thread.rows->clear(), thread.columns->clear();
        thread.matrix = matrix;
        task.round = &one;
        task.rows = matrix_of(rows_, matrix, copy_words());
        task.columns = matrix_of(columns_, matrix, copy_words());
        task.row_factor = row_factor(matrix), task.column_factor = column_factor(matrix);
        return task;
    }

    // Returns one problem of a round as a batch of its own, on a stack of one. It has no log yet.
    static Round only(Round round, Index problem) {
        static constexpr Index FIRST = 0;
        const Index matrix = round.matrix[problem], costs = round.cost_row[problem];
        round.row_weights += matrix * round.m, round.row_scale += matrix * round.m;
        round.column_scale += matrix * round.n;
        round.dual_lower += costs * round.n, round.dual_upper += costs * round.n;
        round.cost_scale += costs * round.n, round.cost_unit += costs;
        round.matrix = round.cost_row = &FIRST;
        round.batch = round.matrices = round.cost_count = 1;

        const auto skip = [=](Index length, auto *&...fields) {
            ((fields += problem * length), ...);
        };
        skip(round.bound_width, round.lower, round.upper);
        skip(round.listed, round.bound_rows);
        skip(round.growth_width, round.lower_growth, round.upper_growth);
        skip(1, round.delta, round.fresh_delta, round.near, round.pivot_delta, round.has_strayed,
             round.status, round.reached, round.pivots, round.stalls);
        skip(round.capacity, round.rows, round.columns, round.row_signs, round.column_signs,
             round.y, round.x, round.ray, round.perturbation);
        skip(round.capacity * round.capacity, round.basis, round.inverse);
        skip(3, round.log_filled);
        return round;
    }

    static int *aligned(int *memory) {
        return memory + -reinterpret_cast<std::uintptr_t>(memory) % 64 / sizeof(int);
    }

    void require_gram() const {
        if (rows_.kind != Source::GRAM) throw std::invalid_argument("the matrix is no Gram matrix");
    }

    bool copies_rows() const { return rows_.position_stride != 1; }

    // Returns the words of one matrix's coarse copy.
    Index copy_words() const {
        const Source &copied = copies_rows() ? rows_ : columns_,
                     &crossing = copies_rows() ? columns_ : rows_;
        return crossing.length * coarse_stride(copied.length);
    }

    const double *row_factor(Index matrix) const { return &row_factor_[matrix * columns_.length]; }
    const double *column_factor(Index matrix) const {
        return &column_factor_[matrix * rows_.length];
    }

    static std::vector<double> inverted(const double *scale, Index count) {
        std::vector<double> factor(count);
        std::transform(scale, scale + count, factor.begin(), [](double one) { return 1 / one; });
        return factor;
    }

    static std::shared_ptr<LineCache> cache_for(const Source &source, Index line_count) {
        const bool fetched = source.kind != Source::STRIDED;
        const std::size_t entry_bytes = sizeof(short) + (fetched ? sizeof(double) : 0);
        return std::make_shared<LineCache>(
            line_count, sizeof(LineHeader) + entry_bytes * stretched(source.length),
            fetched ? FETCHED_SPARE_BYTES : SPARE_BYTES);
    }

    Task prepare(ThreadWorkspace &thread, int worker, const Round &round, ThreadPool &pool) const {
        if (!thread.rows) {
            thread.rows = cache_for(rows_, round.m);
            thread.columns = symmetric_ ? thread.rows : cache_for(columns_, round.n);
        }
        Worker &own = thread.workers[worker];
        LineQueue *queue = queues_lines_ ? &thread.queue : nullptr;
        const Index capacity = round.capacity;
        // Other workers could push a line that has left out of the cache at any time.
        const auto spare = [&](const Source &source, const LineCache &cache) {
            return source.coarse ? 2 * MOST_DELAYED : queues_lines_ ? 0 : int(cache.spare_lines());
        };
        return {&round,
                rows_,
                columns_,
                own.rows.store(rows_, capacity, thread.rows.get(), queue, 2 * worker),
                own.columns.store(columns_, capacity, thread.columns.get(), queue, 2 * worker + 1),
                row_factor_.data(),
                column_factor_.data(),
                {own.slots.zeroed(SLOT_VECTORS * capacity),
                 own.positions.zeroed(2 * (round.m + round.n)), own.bounds.any(round.m),
                 own.perturbed.any(std::max(round.m, round.n)),
                 own.lists.any(capacity + std::max<Index>({round.m, round.n, SET_SIZE}))},
                {own.updates.any((2 * MOST_DELAYED + 1) * update_stride(capacity)),
                 own.update_lists.any(2 * capacity)},
                own.checkpoint.any(CHECKPOINT_VECTORS * capacity),
                std::min(spare(rows_, *thread.rows), spare(columns_, *thread.columns)),
                working_length_,
                &thread.tally,
                &pool,
                start_rules,
                own.start.any(START_ROW_VECTORS * round.m + START_COLUMN_VECTORS * round.n)};
    }

    const Build &build_;
    Source rows_, columns_;
    Index matrices_;
    bool symmetric_, queues_lines_ = false;
    int *gram_copy_ = nullptr;
    Index working_length_;
    std::vector<double> row_factor_, column_factor_;
    std::vector<ThreadWorkspace> threads_;
};

}  // namespace houdini
