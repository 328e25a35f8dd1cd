// The lines interface for dense and implicit matrices, screened by coarse copies.
//
// A pivot is bound by reading the active lines, and their coarse copies take a quarter of the
// bytes. The slacks that they give come with a bound on their error, and decide nothing:
// they only rule out the positions that provably cannot block. The few that remain get float64
// values. Where many positions tie there is nothing to rule out, and it works on whole lines in
// float64 until they stop doing so.
#pragma once

#include "../../lines.hpp"
#include "active_lines.hpp"
#include "sweep.hpp"

namespace houdini {
namespace {

template <bool primal>
class ScreenedLines : public ActiveLines {
  public:
    // `unit` is the scale of the slacks: the top of the path, or the cost unit.
    ScreenedLines(const ActiveLines &active, double unit, bool has_two_growths)
        : ActiveLines(active),
          screen_(store.screen, source.length, has_two_growths),
          unit_(unit > 0 ? unit : 1) {}

    void start(CpuTeam &team, const Iterate &iterate) {
        const Side &limited = iterate.limited<primal>();
        if (primal && iterate.fresh_delta > 0) unit_ = iterate.fresh_delta;
        for (int i = limited.count; i < stretched(limited.count); ++i)
            screen_.upper_growth[i] = screen_.lower_growth[i] = screen_.rate[i] = 0;
        if (primal) {
            steepest_ = copy_growth(team, limited.upper_growth, screen_.upper_growth);
            if (screen_.lower_growth != screen_.upper_growth) {
                steepest_ = larger(steepest_,
                                   copy_growth(team, limited.lower_growth, screen_.lower_growth));
            }
        }
        slack_error_ = UNBOUNDED, unscreened_ = 0;
        refocus(team, iterate);
    }

    int shortlist(CpuTeam &team, const Iterate &iterate, double least_speed, double bound) {
        const Side &limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
        if (unscreened_ > 0 && --unscreened_ > 0)
            return list_unscreened(team, iterate, least_speed, bound);
        // That error only ever costs time. Clear it once it has cost about as much as that does.
        if (SCATTERED * false_alarms_ > limited.count || !(slack_error_ < FAR))
            refocus(team, iterate);

        const Sum sum = weigh(team, moving, iterate.basis.extent, moving.direction, primal);
        divisor_ = sum.divisor;
        rate_error_ = sum.error + 4 * ROUNDING * steepest_ / divisor_;
        reach_ = sum.reach + steepest_ / divisor_;
        const Sweep sweep = {screen_,           sum.terms,           float(moved_),
                             float(closed_),    float(1 / divisor_), float(slack_error_),
                             float(rate_error_)};
        team.share(parts, stretched(limited.count), SECTION,
                   [sweep](int begin, int end) { sweep.run<primal>(begin, end); });
        moved_ = closed_ = 0;
        const int listed = sharpen_nearest(iterate, least_speed, bound);
        if (!is_many(listed)) return listed;
        stop_screening(team, iterate);
        return list_unscreened(team, iterate, least_speed, bound);
    }

    void multiply(CpuTeam &team, const Iterate &iterate, const double *weights, int listed,
                  double *out) {
        const int extent = iterate.basis.extent;
        if (is_many(listed)) return combine(team, weights, extent, iterate.work.slot_list, out);
        for (int item = 0; item < listed; ++item) {
            const int position = iterate.work.shortlist[item];
            out[position] =
                team.sum(extent, [&](int slot) { return weights[slot] * entry(slot, position); });
        }
    }

    // The next sweep takes the step, while it has the slacks in hand anyway.
    void move(CpuTeam &team, const Iterate &iterate, double step) {
        if (unscreened_) return move_products(team, iterate.limited<primal>(), step);
        const double moved = step * divisor_ / unit_;
        moved_ += moved;
        closed_ += primal ? step / unit_ : 0;
        // A slack that is small now was never above the travel since, nor above its two bounds'
        // gap.
        travel_ += moved * reach_;
        slack_error_ += moved * rate_error_ + 3 * ROUNDING * smaller(travel_, widest_);
        false_alarms_ += also_listed_;
        also_listed_ = 0;
    }

    void mask(int position) { screen_.above[position] = screen_.below[position] = MASKED; }

    void unmask(const Iterate &iterate, int slot) {
        const Side &limited = iterate.limited<primal>();
        const int position = int(limited.index[slot]);
        set_slacks(limited, position, limited.product[position], iterate.delta + closed_ * unit_);
    }

  private:
    static constexpr int FEW = 8;         // positions, which are not worth sparing
    static constexpr int UNSCREENED = 6;  // ratio tests without many ties, before screening returns
    // Picking one entry out of a line costs as much as reading this many in order.
    static constexpr int SCATTERED = 16;
    // Coarse slacks are taken if they cut the error by this factor, and so last almost as long.
    static constexpr int MUCH_SHARPER = 8;
    // A tenth beyond a tolerance leaves room for the error of the coarse rate.
    static constexpr double HARDLY_BEYOND = 1.1;

    struct Sum {
        Terms terms;
        double divisor;  // what the weights were divided by
        double reach;    // bounds their sum
        double error;    // bounds its error
    };

    // Returns the larger magnitude of a position's two growths, in units of its scale.
    double growth_at(const Side &limited, int i) const {
        if (!primal) return 0;
        return larger(limited.upper_growth[i], limited.lower_growth[i]) * position_factor[i];
    }

    // Copies a growth as floats, and returns the greatest of them.
    double copy_growth(CpuTeam &team, const double *growth, float *narrow) const {
        team.each(source.length, [=, factor = position_factor](int i) {
            narrow[i] = float(larger(smaller(growth[i] * factor[i], FAR), -FAR));
        });
        return greatest([=](int i) { return read<Floats>(narrow + i); });
    }

    // Returns the greatest of zero and of the vectors at(i) along a line, with its padding.
    template <class At>
    double greatest(At at) const {
        Floats lanes[2] = {};
        for (int i = 0, end = stretched(source.length); i < end; i += 2 * FLOATS)
            lanes[0] = maximum(at(i), lanes[0]), lanes[1] = maximum(at(i + FLOATS), lanes[1]);
        return peak(maximum(lanes[0], lanes[1]));
    }

    // Sets a position's slacks from its product. One whose growth is beyond a float gets no slack,
    // and so is always looked at.
    void set_slacks(const Side &limited, int i, double product, double delta) const {
        const double above = primal ? delta * limited.upper_growth[i] : 0;
        const double below = primal ? delta * limited.lower_growth[i] : 0;
        const double factor = position_factor[i] * (1 / unit_),
                     most = growth_at(limited, i) < FAR ? FAR : 0;
        screen_.above[i] = float(smaller((limited.upper[i] - product + above) * factor, most));
        screen_.below[i] = float(smaller((product - limited.lower[i] + below) * factor, most));
        screen_.rate[i] = 0;
    }

    // Returns the weights as the terms of a coarse sum, with bounds on its size and its error.
    Sum weigh(CpuTeam &team, const Side &moving, int extent, const double *weights,
              double least_divisor) {
        const double *scale = moving.slot_scale, *units = store.units;
        const auto scaled = [=](int slot) { return weights[slot] * scale[slot] * units[slot]; };
        const double length = team.sum(extent, [=](int slot) { return magnitude(scaled(slot)); });
        const double divisor = length + least_divisor > 0 ? length + least_divisor : 1,
                     factor = PER_WORD / divisor;
        float *narrow = store.weights;
        team.each(extent, [=](int slot) {
            const double weight = scaled(slot) * factor;
            narrow[slot] = float(magnitude(weight) > NEGLIGIBLE ? weight : 0);
        });
        const int **copies = store.copies;
        int count = is_empty ? 0 : extent;
        // Directions in a sparse or degenerate problem are mostly zero.
        if (4 * team.count_if(count, [=](int slot) { return narrow[slot] != 0; }) < 3 * count) {
            copies = store.summed, count = 0;
            for (int slot = 0; slot < extent; ++slot) {
                copies[count] = store.copies[slot], narrow[count] = narrow[slot];
                count += narrow[count] != 0;
            }
            for (int term = count; term % (GROUP / 2); ++term) copies[term] = copies[0];
        }
        for (; count % (GROUP / 2); ++count) narrow[count] = 0;
        while (count > 0 && (narrow[count - 1] == 0) & (narrow[count - 2] == 0) &
                                (narrow[count - 3] == 0) & (narrow[count - 4] == 0))
            count -= GROUP / 2;
        parts = team.parts_for(Index(3) * (count + SCREEN_VECTORS) * source.length);
        const double reach = length / divisor;
        return {{copies, narrow, count}, divisor, reach, error_of_sum(count + roundings(), reach)};
    }

    // Works out the slacks afresh: coarsely if even that is much sharper, or else in float64.
    void refocus(CpuTeam &team, const Iterate &iterate) {
        const Side limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
        const Sum sum = weigh(team, moving, iterate.basis.extent, moving.value, 0);
        const double rough = sum.error * sum.divisor / unit_, delta = iterate.delta;
        const bool roughly = MUCH_SHARPER * rough < slack_error_;
        if (roughly) {
            sum_terms(sum.terms, 0, stretched(limited.count), screen_.inverse_step);
            team.each(limited.count, [&](int i) {
                limited.rate[i] = screen_.inverse_step[i] * sum.divisor * limited.scale[i];
            });
        } else {
            combine(team, moving.value, iterate.basis.extent, iterate.work.slot_list, limited.rate);
        }
        team.each(limited.count, [&](int i) { set_slacks(limited, i, limited.rate[i], delta); });
        for (int i = limited.count; i < stretched(limited.count); ++i)
            screen_.above[i] = screen_.below[i] = 0;
        widest_ = greatest([&](int i) {
            return read<Floats>(screen_.above + i) + read<Floats>(screen_.below + i);
        });
        for (int i = limited.count; i < stretched(limited.count); ++i) mask(i);
        team.each(limited.count, [&](int i) {
            const float masked = limited.product[i] == limited.product[i] ? 0 : MASKED;
            screen_.above[i] += masked;
            screen_.below[i] += masked;
        });
        // A position that stops being active is taken to be on its bound, and is within a tie of
        // it.
        slack_error_ = (roughly ? rough : 0) + moving.value_tie / unit_;
        travel_ = moved_ = closed_ = 0;
        false_alarms_ = 0;
    }

    // Works out one position's product and rate in float64.
    void sharpen(const Side &limited, const Side &moving, int extent, int position) const {
        const Index offset = position * stride();
        const double *const *exact = store.exact;
        const double *value = moving.value, *direction = moving.direction;
        double product = 0, rate = 0;
        if (source.features) {
            for (int slot = 0; slot < extent; ++slot) {
                const double own = moving.sign[slot] != 0 ? entry(slot, position) : 0;
                product += own * value[slot], rate += own * direction[slot];
            }
        } else {
#pragma omp simd reduction(+ : product, rate)
            for (int slot = 0; slot < (is_empty ? 0 : extent); ++slot) {
                product += exact[slot][offset] * value[slot];
                rate += exact[slot][offset] * direction[slot];
            }
        }
        limited.product[position] = product;
        limited.rate[position] = rate;
    }

    // Says whether so many are listed that whole lines are quicker to read than their entries.
    bool is_many(int listed) const {
        return stride() == 1 && listed > FEW + source.length / (2 * SCATTERED);
    }

    void stop_screening(CpuTeam &team, const Iterate &iterate) {
        const Side limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
        combine(team, moving.value, iterate.basis.extent, iterate.work.slot_list, limited.rate);
        team.each(limited.count, [=](int i) {
            if (limited.product[i] == limited.product[i]) limited.product[i] = limited.rate[i];
        });
        slack_error_ = UNBOUNDED, unscreened_ = UNSCREENED;
    }

    int list_unscreened(CpuTeam &team, const Iterate &iterate, double least_speed, double bound) {
        const Side &limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
        combine(team, moving.direction, iterate.basis.extent, iterate.work.slot_list, limited.rate);
        const int listed = list_blocking<primal>(team, limited, iterate.delta, least_speed, bound,
                                                 iterate.work.shortlist);
        if (listed > FEW) unscreened_ = UNSCREENED;
        return listed;
    }

    // Says whether a step of `bound` hardly takes a position beyond its tolerance, even with no
    // slack. That holds where another has tied at zero with about as large a pivot, or a larger
    // one.
    bool is_outranked(const Side &limited, int position, double bound) const {
        const double rate = (magnitude(screen_.rate[position]) + rate_error_) * divisor_;
        const double speed = (rate + growth_at(limited, position)) * limited.scale[position];
        return speed * bound <= HARDLY_BEYOND * limited.tie * limited.tolerance[position];
    }

    // Lists the positions that may block, with their values in float64. It starts in the section
    // that may block first, whose bound then rules out nearly all the others. It gives up once it
    // has found many.
    int sharpen_nearest(const Iterate &iterate, double least_speed, double bound) {
        const Side &limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
        const int length = stretched(limited.count), sections = (length + SECTION - 1) / SECTION;
        const float *peaks = screen_.peaks;
        float *inverse_step = screen_.inverse_step;
        const double factor = (1 - 2 * QUOTIENT_ERROR) * unit_ / divisor_;
        const auto threshold_for = [=](double step) {
            return float(larger(factor / step, __FLT_MIN__));
        };
        float threshold = threshold_for(bound);
        const bool may_pass_ties = primal || !iterate.is_stalled;
        int listed = 0;
        const auto look = [&](int section, float least) {
            const int begin = section * SECTION,
                      end = begin + SECTION < length ? begin + SECTION : length;
            scan<false>(inverse_step, begin, end, least, [&](int position) {
                if (position >= limited.count || inverse_step[position] < threshold ||
                    limited.product[position] != limited.product[position])
                    return;
                if (is_many(listed) ||
                    (listed >= FEW && may_pass_ties && is_outranked(limited, position, bound)))
                    return;
                inverse_step[position] = 0;
                sharpen(limited, moving, iterate.basis.extent, position);
                bound = smaller(
                    bound, longest_step_at<primal>(limited, position, iterate.delta, least_speed));
                threshold = threshold_for(bound);
                iterate.work.shortlist[listed++] = position;
            });
        };

        int first = 0;
        for (int section = 1; section < sections; ++section)
            first = peaks[section] > peaks[first] ? section : first;
        if (peaks[first] >= threshold) {
            look(first, peaks[first]);
            for (int section = 0; section < sections; ++section) {
                if (peaks[section] >= threshold) look(section, threshold);
            }
        }

        also_listed_ = listed > 1 ? listed - 1 : 0;
        return listed;
    }

    Screen screen_;
    double unit_, steepest_ = 0;                        // the greatest growth
    double divisor_ = 1, reach_ = 0, rate_error_ = 0;   // of the last sweep
    double slack_error_ = 0, travel_ = 0, widest_ = 0;  // since the last refocus
    double moved_ = 0, closed_ = 0;                     // the step that the next sweep takes
    int also_listed_ = 0, false_alarms_ = 0;  // beside the winner: in the last sweep, and in all
    int unscreened_ = 0;                      // ratio tests left
};

}  // namespace
}  // namespace houdini
