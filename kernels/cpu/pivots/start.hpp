// Takes one problem from an earlier answer to its first stop, by two runs of the pivot loop.
//
// houdini_accel/_driver/restart.py explains the method, and states the same steps under the same
// names for every engine. Here they run on one problem while its basis is in the cache, with no
// Python between them.
#pragma once

#include <initializer_list>

#include "../../resume.hpp"
#include "../screening/active_lines.hpp"
#include "invert.hpp"
#include "sparse_reader.hpp"

namespace houdini {
namespace {

class Start {
  public:
    // `follow` runs a task's round, and returns the greatest extent of its basis.
    Start(const Task &task, int (*follow)(const Task &))
        : task_(task), round_(*task.round), follow_(follow), spare_(task.start_memory) {}

    // Returns the greatest extent of the basis.
    int run() {
        const double top = *round_.delta;
        if (reaches_first_stop()) {
            if (round_.stop_count == 1) return extent_;
            begin_at(round_.stops[0], true);
        } else if (task_.start_rules.may_go_from_zero) {
            clear();
            begin_at(top, false);
            *round_.near = round_.margin * top;
        } else {
            *round_.status = NUMERICAL_FAILURE;
            round_.log_filled[0] = round_.log_filled[1] = round_.log_filled[2] = 0;
            return extent_;
        }
        note_extent(follow_(task_));
        return extent_;
    }

  private:
    // The inverse is recomputed so often in a stage, before rounding is taken to have won.
    static constexpr int MOST_REFACTORINGS = 16;

    // One side's limits on a product, and the active positions with the side that each is on.
    struct Limits {
        int count;
        const double *lower, *upper, *unit;
        double *product;
        const Index *index;
        const double *outward;
    };

    // Bounds that hold the product at delta = stop + move, and are the true ones at the stop.
    struct Stage {
        double *lower, *upper, *lower_growth, *upper_growth;
        double stop, move;
        bool is_needed;
    };

    double *vector(Index length) { return (spare_ += length) - length; }

    // A team reports whole vectors of slots, which may reach beyond the capacity.
    void note_extent(int extent) {
        extent_ = int(smaller(larger(extent_, extent), double(round_.capacity)));
    }

    bool reaches_first_stop() {
        const int m = int(round_.m), n = int(round_.n);
        const double stop = round_.stops[0], top = *round_.delta, unit = *round_.cost_unit;
        const StartRules &rules = task_.start_rules;
        double *row_product = vector(m), *column_product = vector(n);
        size_ = gather_slots(round_);
        if (size_ == 0) return false;
        const Index budget = rules.pivots_for_each_line * size_ + rules.least_pivots;
        most_pivots_ = budget < round_.max_pivots ? budget : round_.max_pivots;
        with_lines(task_, [&](auto &rows, auto &columns, auto combine) {
            combine(columns, round_.x, row_product), combine(rows, round_.y, column_product);
        });

        const double *lower = round_.lower, *upper = round_.upper;
        if (round_.listed) {
            CpuTeam team(*task_.pool, task_.updates, round_.capacity);
            spread_bounds(team, round_, 0, task_.scratch.bounds);
            lower = upper = task_.scratch.bounds;
        }
        const Stage bounds = stage_of(
            {m, lower, upper, round_.row_weights, row_product, round_.rows, round_.row_signs}, stop,
            stop, top);
        if (!(bounds.move <= rules.most_move * (top - stop))) return false;

        // The dual problem has the variable -y, and its rows are the columns of A.
        double *least = vector(n), *most = vector(n), *cost_units = vector(n);
        Loops::each(n, [&](int j) {
            least[j] = -round_.dual_upper[j], most[j] = -round_.dual_lower[j];
            cost_units[j] = round_.cost_scale[j] / unit, column_product[j] = -column_product[j];
        });
        const Stage costs = stage_of(
            {n, least, most, cost_units, column_product, round_.columns, round_.column_signs}, 0,
            unit, unit);
        if (!(costs.move < UNBOUNDED)) return false;
        if (!(costs.is_needed ? follow_costs(costs, bounds) : factor(task_))) return false;
        return follow_stage(task_, round_, bounds);
    }

    // Returns the stage that takes these limits, widened by `width`, from where they hold the
    // product to where they truly are. An active position is shifted until it is tight, and the
    // others are widened by the worst violation. `size` is the scale of the whole path.
    Stage stage_of(const Limits &limits, double width, double stop, double size) {
        const int count = limits.count;
        const double *unit = limits.unit, *product = limits.product;
        const Stage stage = {vector(count), vector(count), vector(count), vector(count)};
        double *lower = stage.lower, *upper = stage.upper, *shifts = task_.checkpoint;
        Loops::each(count, [=](int i) {
            lower[i] = limits.lower[i] - width * unit[i],
            upper[i] = limits.upper[i] + width * unit[i];
        });
        const double tie = round_.tie * size;
        double move = 0;
        for (int slot = 0; slot < size_; ++slot) {
            const Index i = limits.index[slot];
            const double bound = limits.outward[slot] > 0 ? upper[i] : lower[i];
            const double distance = magnitude(product[i] - bound) / unit[i];
            if (!(distance < UNBOUNDED)) return {0, 0, 0, 0, stop, UNBOUNDED, true};
            shifts[slot] = distance > tie ? product[i] - bound : 0;
            move = larger(move, distance > tie ? distance : 0);
            limits.product[i] = bound;
        }
        const double worst = -Loops::least(count, [=](int i) {
            return smaller(upper[i] - product[i], product[i] - lower[i]) / unit[i];
        });
        const StartRules &rules = task_.start_rules;
        const bool is_needed = move > 0 || worst > tie;
        const double widening = larger(worst, rules.least_move * size);
        move = larger(move, (1 + rules.widest_jitter) * widening);
        const double share = widening / move, spread = rules.widest_jitter / 2;
        Loops::each(count, [=](int i) {
            stage.lower_growth[i] = stage.upper_growth[i] =
                share * (1 + spread * evenly(i)) * unit[i];
        });
        for (int slot = 0; slot < size_; ++slot) {
            stage.upper_growth[limits.index[slot]] = shifts[slot] / move;
            stage.lower_growth[limits.index[slot]] = -shifts[slot] / move;
        }
        Loops::each(count, [=](int i) {
            lower[i] += stop * stage.lower_growth[i], upper[i] -= stop * stage.upper_growth[i];
        });
        return {lower, upper, stage.lower_growth, stage.upper_growth, stop, move, is_needed};
    }

    // Returns a number between 1 and 2 for each position. No two are alike, so the bounds never
    // tie.
    static double evenly(int position) {
        constexpr double GOLDEN = 0.6180339887498949;  // as in restart.py
        const double turns = GOLDEN * position;
        return 1 + (turns - double(int(turns)));
    }

    // Runs the stage of the costs on the dual problem, whose own costs are the nearby bounds.
    bool follow_costs(const Stage &costs, const Stage &bounds) {
        const int m = int(round_.m);
        const double delta = bounds.stop + bounds.move;
        double *lower = vector(m), *upper = vector(m), *scale = vector(m);
        Loops::each(m, [&](int i) {
            lower[i] = bounds.lower[i] - delta * bounds.lower_growth[i];
            upper[i] = bounds.upper[i] + delta * bounds.upper_growth[i];
            scale[i] = delta * round_.row_weights[i];
        });
        Round dual = round_;
        exchange(dual.m, dual.n), exchange(dual.row_scale, dual.column_scale);
        exchange(dual.rows, dual.columns), exchange(dual.row_signs, dual.column_signs);
        exchange(dual.x, dual.y);
        dual.row_weights = dual.row_scale;
        dual.dual_lower = lower, dual.dual_upper = upper;
        dual.cost_scale = scale, dual.cost_unit = &delta;
        Task task = task_;
        task.round = &dual;
        exchange(task.rows, task.columns), exchange(task.row_store, task.column_store);
        exchange(task.row_factor, task.column_factor);

        negate_y();
        if (!(factor(task) && follow_stage(task, dual, costs))) return false;
        negate_y();
        transpose({round_.basis, extent_, int(round_.capacity)});
        transpose({round_.inverse, extent_, int(round_.capacity)});
        return true;
    }

    // Leaves x = 0, y = 0 and an empty basis.
    void clear() const {
        const Index capacity = round_.capacity;
        for (double *slots :
             {round_.x, round_.y, round_.row_signs, round_.column_signs, round_.ray})
            __builtin_memset(slots, 0, capacity * sizeof(double));
        for (Index *index : {round_.rows, round_.columns})
            __builtin_memset(index, 0, capacity * sizeof(Index));
        for (Index row = 0; row < extent_; ++row) {
            for (double *matrix : {round_.basis, round_.inverse})
                __builtin_memset(matrix + row * capacity, 0, extent_ * sizeof(double));
        }
    }

    void negate_y() const {
        Loops::each(int(round_.capacity), [&](int slot) {
            round_.y[slot] = -round_.y[slot], round_.row_signs[slot] = -round_.row_signs[slot];
        });
    }

    // Makes the problem go on from this delta, where with `afresh` x and y are first solved again.
    void begin_at(double delta, bool afresh) const {
        *round_.delta = *round_.fresh_delta = *round_.pivot_delta = delta;
        *round_.near = 0, *round_.has_strayed = afresh;
        *round_.status = RUNNING, *round_.reached = *round_.stalls = 0;
    }

    // Runs the pivot loop down one stage, and says whether it has reached the stop.
    bool follow_stage(Task task, Round round, const Stage &stage) {
        round.lower = stage.lower, round.upper = stage.upper;
        round.lower_growth = stage.lower_growth, round.upper_growth = stage.upper_growth;
        round.listed = 0, round.bound_width = round.growth_width = round.m;
        round.stops = &stage.stop, round.stop_count = 1;
        // Each pivot may follow a pause. The loop allows one pivot beyond its limit.
        round.max_pivots = most_pivots_, round.steps = 2 * most_pivots_ + MOST_REFACTORINGS;
        task.round = &round;
        begin_at(stage.stop + stage.move, round.rows == round_.rows);
        for (int refactorings = 0;; ++refactorings) {
            note_extent(follow_(task));
            if (*round.status != STALE || refactorings == MOST_REFACTORINGS) break;
            size_ = gather_slots(round);
            *round.status = RUNNING, *round.stalls = 0;
            if (!factor(task)) return false;
        }
        return *round.status == OPTIMAL;
    }

    // Moves the active lines of both sides to the first slots, and returns how many each has.
    static int gather_slots(const Round &round) {
        const auto gather = [&](Index *index, double *sign, double *value) {
            int size = 0;
            for (int slot = 0; slot < round.capacity; ++slot) {
                if (sign[slot] == 0) continue;
                exchange(index[size], index[slot]), exchange(sign[size], sign[slot]);
                exchange(value[size++], value[slot]);
            }
            return size;
        };
        gather(round.rows, round.row_signs, round.y);
        return gather(round.columns, round.column_signs, round.x);
    }

    // Loads the active rows and columns, and calls use(rows, columns, combine) with them.
    template <class Use>
    void with_lines(const Task &task, Use use) const {
        const Round &round = *task.round;
        CpuTeam team(*task.pool, task.updates, round.capacity);
        if (task.rows.kind == Source::COMPRESSED) {
            const SparseReader rows{task.rows, round.rows}, columns{task.columns, round.columns};
            return use(rows, columns, [&](const SparseReader &lines, double *weights, double *out) {
                lines.combine(team, size_, weights, out);
            });
        }
        const int slots = int(round.capacity) + GROUP;
        ActiveLines rows{task.rows, task.row_store, task.row_factor, task.column_factor, slots};
        ActiveLines columns{task.columns, task.column_store, task.column_factor, task.row_factor,
                            slots};
        for (int slot = 0; slot < size_; ++slot)
            rows.load(team, slot, round.rows[slot]), columns.load(team, slot, round.columns[slot]);
        use(rows, columns, [&](const ActiveLines &lines, double *weights, double *out) {
            lines.combine(team, weights, size_, task.scratch.lists, out);
        });
    }

    // Fills in the basis and its inverse, and says whether that basis is regular.
    bool factor(const Task &task) {
        const Round &round = *task.round;
        const int size = size_, capacity = int(round.capacity);
        const int width = (size + 7) / 8 * 8 < capacity ? (size + 7) / 8 * 8 : capacity;
        note_extent(width);
        double *row_factor = task.checkpoint, *column_factor = row_factor + capacity;
        for (int slot = 0; slot < size; ++slot) {
            row_factor[slot] = task.row_factor[round.rows[slot]];
            column_factor[slot] = task.column_factor[round.columns[slot]];
        }
        for (Index row = 0; row < extent_; ++row)
            __builtin_memset(round.inverse + row * capacity, 0, extent_ * sizeof(double));
        with_lines(task, [&](auto &rows, auto &, auto) {
            for (int row = 0; row < size; ++row) {
                double *entries = round.basis + Index(row) * capacity;
                double *scaled = round.inverse + Index(row) * capacity;
                for (int slot = 0; slot < size; ++slot)
                    entries[slot] = rows.entry(row, round.columns[slot]);
                Loops::each(size, [=](int slot) {
                    scaled[slot] = entries[slot] * row_factor[row] * column_factor[slot];
                });
            }
        });
        static_assert(PANEL <= MOST_DELAYED, "it borrows the memory of the delayed updates");
        const Rectangle work = {task.updates.factors, update_stride(capacity)};
        if (!invert({round.inverse, size, capacity}, width, round.noise, task.scratch.lists, work))
            return false;
        for (int column = 0; column < size; ++column) {
            double *line = round.inverse + Index(column) * capacity;
            Loops::each(size,
                        [=](int slot) { line[slot] *= column_factor[column] * row_factor[slot]; });
        }
        return true;
    }

    const Task &task_;
    const Round &round_;
    int (*const follow_)(const Task &);
    double *spare_;  // the part of the start's memory that is still free
    int size_ = 0, extent_ = 0;
    Index most_pivots_ = 0;
};

}  // namespace
}  // namespace houdini
