// Checks, in one pass over the coarse copies, the points that some pivots on a working set passed.
#pragma once

#include "active_lines.hpp"

namespace houdini {
namespace {

template <bool primal>
class DeferredSweep {
  public:
    DeferredSweep(const ActiveLines &active, const WorkingStore &store)
        : active_(active), store_(store), stride_(weight_stride(active.slots - GROUP)) {
        const int spacing = stretched(active.source.length) + SCREEN_GAP;
        float *memory = store.vectors;
        for (float **vector : {&lower_, &upper_, &growth_, &least, &last}) {
            *vector = memory;
            memory += spacing;
        }
    }

    // After a run, in units of each position's scale: a lower bound on its slack at all the
    // points, and about its slack at the last of them.
    float *least, *last;

    // Copies the bounds as floats, in the slacks' `unit`. What is beyond a float becomes a tighter
    // bound.
    void start(const Iterate &iterate, double unit) {
        const Side limited = iterate.limited<primal>();
        const double *factor = active_.position_factor, shrink = 1 - 8 * ROUNDING;
        float *lower = lower_, *upper = upper_, *growth = growth_;
        per_unit_ = 1 / unit;
        Loops::each(limited.count, [=, per_unit = per_unit_](int i) {
            lower[i] = float(larger(limited.lower[i] * factor[i] * per_unit, -FAR));
            upper[i] = float(smaller(limited.upper[i] * factor[i] * per_unit, FAR));
            growth[i] = primal ? float(smaller(shrink * limited.tolerance[i] * factor[i], FAR)) : 0;
        });
        for (int i = limited.count; i < stretched(limited.count); ++i)
            lower[i] = upper[i] = growth[i] = 0;
        forget();
    }

    bool is_empty() const { return points_ == 0; }

    void forget() { points_ = retired_ = 0; }

    void add_point(const Iterate &iterate) {
        const Side &moving = iterate.moving<primal>();
        const double *value = moving.value, *scale = moving.slot_scale,
                     *units = active_.store.units;
        const auto scaled = [=, per_unit = per_unit_](int slot) {
            return value[slot] * scale[slot] * units[slot] * per_unit;
        };
        const int extent = iterate.basis.extent;
        float *weights = store_.weights + points_ * stride_ + MOST_DELAYED;
        Loops::each(extent, [=](int slot) {
            const double weight = scaled(slot) * PER_WORD;
            weights[slot] = float(magnitude(weight) > NEGLIGIBLE ? weight : 0);
        });
        // These wait for the lines that leave, and for the slots that are added.
        __builtin_memset(weights - MOST_DELAYED, 0, MOST_DELAYED * sizeof(float));
        __builtin_memset(weights + extent, 0, (MOST_DELAYED + GROUP) * sizeof(float));
        const double length = Loops::sum(extent, [=](int slot) { return magnitude(scaled(slot)); });
        const double error =
            error_of_sum(extent + 2 * MOST_DELAYED + 8 + active_.roundings(), length) +
            extent * NEGLIGIBLE / PER_WORD;
        error_[points_] = error < FAR ? float(error) : MASKED;
        delta_[points_++] = float(iterate.delta * per_unit_);
    }

    // Keeps a slot's line for the earlier points, before that slot takes another.
    void retire(int slot) {
        if (points_ == 0) return;
        const int term = MOST_DELAYED - ++retired_;
        store_.copies[term] = active_.store.copies[slot];
        for (int point = 0; point < points_; ++point) {
            float *weights = store_.weights + point * stride_;
            weights[term] = weights[MOST_DELAYED + slot];
            weights[MOST_DELAYED + slot] = 0;
        }
    }

    void run(CpuTeam &team, int extent) {
        const auto whole = [](int terms) {
            return (terms + GROUP / 2 - 1) / (GROUP / 2) * (GROUP / 2);
        };
        const int first = MOST_DELAYED - whole(retired_), count = whole(retired_) + whole(extent);
        const int **copies = store_.copies, *const *loaded = active_.store.copies;
        for (int term = first; term < MOST_DELAYED - retired_; ++term) copies[term] = loaded[0];
        Loops::each(whole(extent), [=](int slot) { copies[MOST_DELAYED + slot] = loaded[slot]; });
        const Terms terms = {copies + first, store_.weights + first, count};
        const int length = stretched(active_.source.length);
        team.share(team.parts_for(Index(2 + points_ / 2) * count * length), length, STRETCH,
                   [this, terms](int begin, int end) { check(terms, begin, end); });
        for (int i = active_.source.length; i < length; ++i) least[i] = last[i] = MASKED;
        forget();
    }

  private:
    void check(const Terms &terms, int first, int end) const {
        constexpr int SUMS = 4096;  // they stay in the first-level cache
        alignas(64) float sums[SUMS];
        const int points = points_, most = SUMS / points / STRETCH * STRETCH;
        for (int begin = first; begin < end; begin += most) {
            const int span = end - begin < most ? end - begin : most;
            sum_terms_of_points(terms, stride_, points, begin, span, sums);
            for (int i = 0; i < span; i += FLOATS) {
                const Floats lower = load(lower_ + begin + i), upper = load(upper_ + begin + i),
                             growth = load(growth_ + begin + i);
                Floats slack = {}, worst = slack + MASKED;
                for (int point = 0; point < points; ++point) {
                    const Floats product = load(sums + point * span + i);
                    slack = minimum(upper - product, product - lower);
                    if (primal) slack += delta_[point] * growth;
                    // A NaN counts as no slack.
                    worst = minimum(maximum(slack - error_[point], Floats{}), worst);
                }
                store(least + begin + i, worst);
                store(last + begin + i, slack);
            }
        }
    }

    const ActiveLines &active_;
    const WorkingStore &store_;
    const int stride_;
    float *lower_, *upper_, *growth_;
    float delta_[MOST_DELAYED], error_[MOST_DELAYED];  // of each point
    double per_unit_ = 1;
    int points_ = 0, retired_ = 0;
};

}  // namespace
}  // namespace houdini
