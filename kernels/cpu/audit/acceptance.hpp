// Accepts a point outright if it keeps both promises of OPTIMAL with room to spare.
//
// houdini_accel/_certificate/proof.py states the proof, and decides whatever is not accepted here:
// columns that cost nothing, rows that are all rounding, and a y that needs twice the precision.
// Every test is written so that a NaN fails it.
#pragma once

#include <functional>

#include "auditor.hpp"

namespace houdini {

// As in houdini_accel/_model/tolerances.py. A point must keep within `share` of each limit.
struct Rules {
    double share, certificate, objective, stray, roundoff;
    double products_between_signals;  // after which Ctrl-C gets its turn
};

// Points that are claimed to be optimal, and the problems that they are claimed for.
struct Claims {
    Source rows, columns;
    SparseVectors x, y;   // with the member of each point as its owner
    const double *delta;  // (count,)
    const bool *is_stop;  // (count,) along a path, and null where each point stands alone
    Bounds bounds, costs;
    const Index *matrix, *cost_row;         // (batch,)
    const double *row_weights, *row_scale;  // (matrices, m)
    const double *cost_unit;                // for each row of the costs
};

struct Verdicts {
    double *errors;      // (count, 3) primal, dual and gap
    double *objectives;  // (count,)
    bool *accepted;      // (count,)
};

class Acceptance {
  public:
    Acceptance(const Build &build, const Claims &claims, const Rules &rules, int threads)
        : build_(build),
          claims_(claims),
          rules_(rules),
          threads_(threads),
          m_(claims.columns.length),
          n_(claims.rows.length),
          row_errors_(claims.x.count),
          column_excess_(claims.x.count),
          cost_rows_(claims.x.count) {
        for (int point = 0; point < claims.x.count; ++point)
            cost_rows_[point] = claims.cost_row[claims.x.owner(point)];
    }

    // Judges all the points, in parts between which it calls `hear_signals`.
    void run(const Verdicts &verdicts, const std::function<void()> &hear_signals) {
        const int count = claims_.x.count;
        const double entries = double(claims_.x.starts[count] + claims_.y.starts[count]) + count;
        const double each = entries / std::max(count, 1) * std::max(m_, n_);
        constexpr double LEAST_POINTS = 16;  // so that they share the reading of A
        const int size = int(
            std::min(std::max(rules_.products_between_signals / each, LEAST_POINTS), count + 1.0));
        for (int first = 0; first < count; first += size) {
            if (first > 0) hear_signals();
            const int last = std::min(first + size, count);
            multiply(first, last);
            measure_rows(first, last);
            for (int point = first; point < last; ++point) judge(point, verdicts);
        }
    }

  private:
    // The lower bound that a feasible y puts on the objective is -(offset + delta * slope).
    struct DualValue {
        double offset = 0, size = 0, slope = 0;
        double length = 0;  // of y, in the scales of its rows
    };

    bool is_stop(int point) const { return !claims_.is_stop || claims_.is_stop[point]; }

    static Index entries_of(const SparseVectors &vectors, int point) {
        return vectors.starts[point + 1] - vectors.starts[point];
    }

    // Works out how far each A x and each A'y lies beyond its bounds at the worst position.
    void multiply(int first, int last) {
        const auto audit = [&](const Source &lines, const Bounds &bounds, SparseVectors vectors,
                               const Index *owners, double *worst) {
            vectors.count = last - first, vectors.starts += first, vectors.owners = owners + first;
            Audit task{lines, bounds};
            task.worst = worst + first;
            run_audit(build_, task, vectors, threads_);
        };
        audit(claims_.columns, claims_.bounds, claims_.x, claims_.x.owners, row_errors_.data());
        audit(claims_.rows, claims_.costs, claims_.y, cost_rows_.data(), column_excess_.data());
    }

    // A stop must hold its rows to rounding, which grows with the size of its basis.
    double row_limit(int point) const {
        const double size =
            1.0 + std::max(entries_of(claims_.x, point), entries_of(claims_.y, point));
        const double rounding = std::min(2 * rules_.stray * size * size, rules_.certificate);
        return rules_.share * (is_stop(point) ? rounding : rules_.certificate);
    }

    // Turns each excess into an error. Delta is a lower bound on every row's terms, and serves for
    // nearly all points. A stop that it does not clear is judged on the terms themselves.
    void measure_rows(int first, int last) {
        std::vector<int> unclear;
        Index products = 0;
        for (int point = first; point < last; ++point) {
            const double delta = claims_.delta[point], excess = row_errors_[point] - delta;
            row_errors_[point] = excess <= 0 ? 0 : excess / delta;
            if (row_errors_[point] <= row_limit(point) || !is_stop(point)) continue;
            unclear.push_back(point);
            products += entries_of(claims_.x, point) * m_;
        }
        if (unclear.empty()) return;
        const int parts = int(std::clamp<Index>(products / WORK_PER_THREAD, 1, threads_));
        std::vector<double> memory(2 * m_ * parts);
        std::atomic<std::size_t> next{0};
        ThreadPool(parts, ThreadPool::BRIEF).run(parts, [&](int part) {
            double *product = &memory[2 * m_ * part];
            for (std::size_t item; (item = next++) < unclear.size();)
                row_errors_[unclear[item]] = error_on_terms(unclear[item], product, product + m_);
        });
    }

    // Works out A x and |A||x| for one point.
    void multiply_with_sizes(int point, double *product, double *sizes) const {
        const SparseVectors &x = claims_.x;
        const Source source = matrix_of(claims_.columns, claims_.matrix[x.owner(point)]);
        std::fill_n(product, m_, 0.0), std::fill_n(sizes, m_, 0.0);
        for (Index i = x.starts[point]; i < x.starts[point + 1]; ++i) {
            visit_line(source, x.lines[i] % n_, [=, value = x.values[i]](Index row, double entry) {
                product[row] += value * entry, sizes[row] += std::fabs(value * entry);
            });
        }
    }

    // Returns the worst violation of a row by one x, relative to that row's terms.
    double error_on_terms(int point, double *product, double *sizes) const {
        multiply_with_sizes(point, product, sizes);
        const Index member = claims_.x.owner(point);
        const double *weights = claims_.row_weights + claims_.matrix[member] * m_;
        double worst = 0;
        for (Index row = 0; row < m_; ++row) {
            if (!(sizes[row] < HUGE_VAL)) return HUGE_VAL;
            const double lower = bound_at(member, row, -1), upper = bound_at(member, row, 1);
            const double above = product[row] - upper, below = lower - product[row];
            const double width = claims_.delta[point] * weights[row];
            const double excess = std::max(above, below) - width;
            const double terms = sizes[row] + std::fabs(above > below ? upper : lower) + width;
            if (excess > 0) worst = std::max(worst, excess / terms);
        }
        return worst;
    }

    // Returns a member's upper bound in a row if the sign is positive, and otherwise its lower.
    double bound_at(Index member, Index row, double sign) const {
        const Bounds &bounds = claims_.bounds;
        if (!bounds.starts) return (sign > 0 ? bounds.upper : bounds.lower)[member * m_ + row];
        const Index *end = bounds.positions + bounds.starts[member + 1];
        const Index *found = std::lower_bound(bounds.positions + bounds.starts[member], end, row);
        return found < end && *found == row ? bounds.lower[found - bounds.positions] : 0;
    }

    double objective_of(int point) const {
        const SparseVectors &x = claims_.x;
        const Index first = (cost_rows_[point] - claims_.matrix[x.owner(point)]) * n_;
        double objective = 0;
        for (Index i = x.starts[point]; i < x.starts[point + 1]; ++i) {
            const double *bounds = x.values[i] > 0 ? claims_.costs.lower : claims_.costs.upper;
            objective -= x.values[i] * bounds[first + x.lines[i]];
        }
        return objective;
    }

    DualValue dual_value_of(int point) const {
        const SparseVectors &y = claims_.y;
        const Index member = y.owner(point), first_row = claims_.matrix[member] * m_;
        DualValue dual;
        for (Index i = y.starts[point]; i < y.starts[point + 1]; ++i) {
            const double term = y.values[i] * bound_at(member, y.lines[i] - first_row, y.values[i]);
            dual.offset += term, dual.size += std::fabs(term);
            dual.slope += std::fabs(y.values[i]) * claims_.row_weights[y.lines[i]];
            dual.length += std::fabs(y.values[i]) * claims_.row_scale[y.lines[i]];
        }
        return dual;
    }

    // Along a path, a point stands for the segment that it ends, and its y must prove both ends.
    void judge(int point, const Verdicts &verdicts) const {
        const bool has_start =
            claims_.is_stop && point > 0 && claims_.x.owner(point - 1) == claims_.x.owner(point);
        const DualValue dual = dual_value_of(point);
        const double rounding =
            (4 + std::sqrt(double(entries_of(claims_.y, point)))) * rules_.roundoff;
        const double limit = rules_.share * rules_.certificate;
        // y must shrink by this share to be feasible, with all that rounding may hide.
        const double excess = column_excess_[point] < 0 ? 0 : column_excess_[point];
        const double hidden = rounding * dual.length / claims_.cost_unit[cost_rows_[point]];
        verdicts.objectives[point] = objective_of(point);

        // The first promise: x meets the constraints.
        bool holds = row_errors_[point] <= row_limit(point);
        // The second: y, shrunk until it is feasible, bounds the objective closely from below.
        holds &= excess <= limit && hidden <= rules_.share * rules_.objective / 4;
        double row_error = 0, relative_gap = 0;
        for (int end = point - has_start; end <= point; ++end) {
            const double value = verdicts.objectives[end], width = claims_.delta[end] * dual.slope;
            const double gap = std::fabs(value + dual.offset + width);
            const double terms = value + dual.size + width;
            const double doubt = gap + rounding * (dual.size + width) + (excess + hidden) * value;
            // A breakpoint's delta is itself rounded, which a steep segment magnifies.
            const double leeway = end == point && is_stop(point) ? 0 : rules_.certificate * width;
            holds &= terms < HUGE_VAL && gap <= limit * terms && row_errors_[end] <= limit;
            holds &= doubt <= rules_.share * (rules_.objective * value + leeway);
            row_error = std::max(row_error, row_errors_[end]);
            relative_gap = std::max(relative_gap, terms > 0 ? gap / terms : 0);
        }
        double *errors = verdicts.errors + 3 * Index(point);
        errors[0] = row_error, errors[1] = excess, errors[2] = relative_gap;
        verdicts.accepted[point] = holds;
    }

    const Build &build_;
    const Claims &claims_;
    const Rules &rules_;
    const int threads_;
    const Index m_, n_;
    std::vector<double> row_errors_, column_excess_;
    std::vector<Index> cost_rows_;
};

}  // namespace houdini
