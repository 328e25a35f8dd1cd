// The lines interface on a working set: the few positions that are near their bounds.
//
// Their entries of the active lines are gathered in float64, so a ratio test on them is
// exact and cheap. The other positions are ignored until a deferred sweep checks them.
#pragma once

#include "../../lines.hpp"
#include "deferred_sweep.hpp"

namespace houdini {
namespace {

template <bool primal>
class WorkingLines {
  public:
    WorkingLines(ActiveLines &active, const WorkingStore &store)
        : active_(active),
          sweep_(active, store),
          entries_{store.entries, ENTRY_STRIDE},
          place_(store.places) {}

    ~WorkingLines() { dismiss(); }

    // The lines interface.

    void load(CpuTeam &team, int slot, Index index) {
        sweep_.retire(slot);
        active_.load(team, slot, index);
        entering_ = slot;
        double *row = entries_.row(slot);
        active_.with_entries([&](auto entry) {
            for (int place = 0; place < count_; ++place)
                row[place] = entry(slot, positions_[place]);
        });
    }

    double entry(int slot, Index position) const {
        return entries_.row(slot)[place_[position] - 1];
    }

    int shortlist(CpuTeam &team, const Iterate &iterate, double least_speed, double bound) {
        const Side &limited = iterate.limited<primal>();
        if (!primal && entering_ >= 0 && sweep_.is_empty()) admit_outliers(iterate);
        entering_ = -1;
        combine(iterate.basis.extent, iterate.moving<primal>().direction, rate_);
        Side own = limited;
        own.count = width();
        own.lower = lower_, own.upper = upper_,
        own.lower_growth = own.upper_growth = own.tolerance = tolerance_;
        own.scale = scale_, own.product = product_, own.rate = rate_;
        const int listed = list_blocking<primal>(team, own, iterate.delta, least_speed, bound,
                                                 iterate.work.shortlist);
        for (int item = 0; item < listed; ++item) {
            const int place = iterate.work.shortlist[item], position = positions_[place];
            iterate.work.shortlist[item] = position;
            limited.product[position] = product_[place];
            limited.rate[position] = rate_[place];
        }
        return listed;
    }

    void multiply(CpuTeam &, const Iterate &iterate, const double *weights, int,
                  double *out) const {
        alignas(64) double products[SET_SIZE];
        combine(iterate.basis.extent, weights, products);
        for (int place = 0; place < count_; ++place) out[positions_[place]] = products[place];
    }

    void move(CpuTeam &team, const Iterate &, double step) {
        team.each(width(), [&](int place) { product_[place] += step * rate_[place]; });
    }

    void mask(int position) { product_[place_[position] - 1] = not_a_number(); }

    // Takes a leaving position into the set, with the entries that the basis has at hand.
    void unmask(const Iterate &iterate, int slot) {
        const Side &limited = iterate.limited<primal>();
        const int position = int(limited.index[slot]);
        if (!place_[position]) {
            admit(iterate, count_++, position,
                  [&](int other) { return at<!primal>(iterate.basis, slot, other); });
        }
        product_[place_[position] - 1] = limited.product[position];
    }

    // The choice of the set.

    // Starts with an empty set, and sweeps the present point. `unit` is the scale of the slacks.
    void start(CpuTeam &team, const Iterate &iterate, double unit) {
        for (int place = 0; place < SET_SIZE; ++place)
            lower_[place] = upper_[place] = tolerance_[place] = scale_[place] = rate_[place] = 0;
        sweep_.start(iterate, unit);
        sweep_.add_point(iterate);
        sweep_.run(team, iterate.basis.extent);
    }

    void add_point(const Iterate &iterate) { sweep_.add_point(iterate); }

    // Says whether no position outside the set can have crossed its bound, at any point since the
    // last check. The set is to be wider if one may have, and otherwise a little narrower.
    bool check(CpuTeam &team, const Iterate &iterate) {
        sweep_.run(team, iterate.basis.extent);
        float *least = sweep_.least;
        for_active(iterate, [=](int position) { least[position] = MASKED; });
        for (int place = 0; place < count_; ++place) least[positions_[place]] = MASKED;
        violations_ = count_below(least, length(), __FLT_MIN__);
        breadth_ = violations_ ? smaller(breadth_ * WIDENING, MOST_BREADTH)
                               : larger(breadth_ * NARROWING, 1);
        return !has_failed();
    }

    bool has_failed() const { return violations_ > 0 || was_late_; }

    // After a rollback, takes in the positions that failed the check, if there is room.
    bool admit_violations(const Iterate &iterate) {
        if (count_ + violations_ > SET_SIZE - MOST_DELAYED) return false;
        scan<true>(sweep_.least, 0, length(), __FLT_MIN__,
                   [&](int position) { gather(iterate, count_++, position); });
        return true;
    }

    // After a check, keeps about as many as are wanted of the positions with the least slack.
    void choose(const Iterate &iterate, int interval) {
        const int wanted = int(smaller(breadth_ * (interval + 4), SET_SIZE - 2 * MOST_DELAYED));
        float *slack = sweep_.last;
        for_active(iterate, [=](int position) { slack[position] = MASKED; });
        favour_present(iterate, slack);
        const float limit = find_limit(slack, wanted);
        const auto is_near = [=](int position) { return limit > 0 && !(slack[position] >= limit); };

        int vacant[SET_SIZE], vacancies = 0;
        for (int place = count_; place-- > 0;) {
            if (is_near(positions_[place])) continue;
            place_[positions_[place]] = 0;
            vacant[vacancies++] = place;
        }
        scan<true>(slack, 0, limit > 0 ? length() : 0, limit, [&](int position) {
            if (!place_[position])
                gather(iterate, vacancies ? vacant[--vacancies] : count_++, position);
        });
        for (int i = 0; i < vacancies; ++i) {  // the last positions close the gaps
            const int from = --count_;
            if (from != vacant[i])
                admit(iterate, vacant[i], positions_[from],
                      [&](int slot) { return entries_.row(slot)[from]; });
        }
    }

    // Works out the set's products afresh.
    void refresh(const Iterate &iterate) {
        combine(iterate.basis.extent, iterate.moving<primal>().value, product_);
        for (int place = count_; place < SET_SIZE; ++place) product_[place] = not_a_number();
        was_late_ = false, entering_ = -1;
        for_active(iterate, [&](int position) {
            if (place_[position]) mask(position);
        });
    }

    void dismiss() {
        while (count_ > 0) place_[positions_[--count_]] = 0;
    }

  private:
    // One widening undoes nine narrowings, so about one check in ten fails. At the greatest breadth
    // a set of even a short interval is nearly full.
    static constexpr double WIDENING = 1.2, NARROWING = 0.98, MOST_BREADTH = 16;
    // A position in the set counts as having this share of its slack, so that few come and go. One
    // whose entries are over the second number times the smallest counts as having less again.
    static constexpr double FAVOUR = 0.8, USUAL_NORM = 1.5;

    int length() const { return stretched(active_.source.length); }
    int width() const { return (count_ + 7) / 8 * 8; }

    template <class Work>
    static void for_active(const Iterate &iterate, Work work) {
        const Side &limited = iterate.limited<primal>();
        for (int slot = 0; slot < iterate.basis.extent; ++slot) {
            if (limited.sign[slot] != 0) work(int(limited.index[slot]));
        }
    }

    void combine(int extent, const double *weights, double *out) const {
        Loops::each(width(), [=](int place) { out[place] = 0; });
        add_rows(entries_, extent, EVERY_ROW, weights, 0, width(), out);
    }

    template <class Entry>
    void admit(const Iterate &iterate, int place, int position, Entry entry) {
        const Side &limited = iterate.limited<primal>();
        positions_[place] = position, place_[position] = place + 1;
        lower_[place] = limited.lower[position], upper_[place] = limited.upper[position];
        tolerance_[place] = limited.tolerance[position], scale_[place] = limited.scale[position];
        for (int slot = 0; slot < iterate.basis.extent; ++slot)
            entries_.row(slot)[place] = entry(slot);
    }

    void gather(const Iterate &iterate, int place, int position) {
        active_.with_entries([&](auto entry) {
            admit(iterate, place, position, [=](int slot) { return entry(slot, position); });
        });
    }

    // Lowers the slacks of those in the set. Keeping a position is cheaper than gathering one. And
    // one with large entries moves faster than the rest, so its slack counts for less.
    void favour_present(const Iterate &iterate, float *slack) {
        const Side &moving = iterate.moving<primal>();
        double *norms = rate_;
        Loops::each(width(), [=](int place) { norms[place] = 0; });
        for (int slot = 0; slot < iterate.basis.extent; ++slot) {
            if (moving.sign[slot] == 0) continue;
            const double factor = 1 / moving.slot_scale[slot], *row = entries_.row(slot);
            Loops::each(width(), [=](int place) {
                norms[place] += (factor * row[place]) * (factor * row[place]);
            });
        }
        Loops::each(count_, [&](int place) {
            norms[place] = __builtin_sqrt(norms[place]) / scale_[place];
        });
        const double usual =
            USUAL_NORM * Loops::least(count_, [=](int place) { return norms[place]; });
        for (int place = 0; place < count_; ++place)
            slack[positions_[place]] *=
                float(usual > 0 ? FAVOUR * smaller(usual / norms[place], 1) : FAVOUR);
    }

    // Takes in the outliers of a row that has just entered. It moves the few columns where it is
    // large, however far from their bounds they are. In a covariance those are its own variable and
    // that one's neighbours.
    void admit_outliers(const Iterate &iterate) {
        constexpr int MOST = 8;        // few variables have more neighbours
        constexpr float OUTLYING = 4;  // root mean squares, which noise hardly ever reaches
        const Side &limited = iterate.limited<primal>();
        const double *value = iterate.moving<primal>().value;
        int outliers[MOST];
        const int count =
            list_outliers(active_.store.copies[entering_], limited.count, OUTLYING, MOST, outliers);
        for (int item = 0; item < count && count_ < SET_SIZE - MOST_DELAYED; ++item) {
            const int position = outliers[item];
            if (position >= limited.count || place_[position] ||
                limited.product[position] != limited.product[position])
                continue;
            const int place = count_++;
            gather(iterate, place, position);
            const double product = Loops::sum(iterate.basis.extent, [&](int slot) {
                return value[slot] * entries_.row(slot)[place];
            });
            was_late_ |= !(product <= upper_[place] && product >= lower_[place]);
            product_[place] = product;
        }
    }

    // Returns a slack below which nearly as many positions lie as are wanted, and no more.
    float find_limit(const float *slack, int wanted) {
        // It starts from the last limit, which seldom moves far, with strides that double. Once it
        // has a bracket it halves that, down to the bits of a float. Seven eighths are enough.
        constexpr int MOST_TRIES = 24;
        constexpr float FIRST_STRIDE = 0.15f;
        float low = -MASKED, high = MASKED, limit = limit_;
        for (int tries = 0; tries < MOST_TRIES; ++tries) {
            const int count = count_below(slack, length(), limit);
            (count > wanted ? high : low) = limit;
            if (count <= wanted && 8 * count >= 7 * wanted) break;
            const float stride = 1 + FIRST_STRIDE * float(1 << tries);
            limit = high == MASKED ? limit * stride : low < 0 ? limit / stride : (low + high) / 2;
            if (!(limit > 1 / FAR && limit < FAR)) break;
        }
        if (low > 0) limit_ = low;
        return low;
    }

    ActiveLines &active_;
    DeferredSweep<primal> sweep_;
    const Rectangle entries_;  // (capacity, SET_SIZE)
    int *const place_;         // (length,) one more than a position's place, or 0 outside the set
    double breadth_ = 3;       // positions for each step of an interval
    int count_ = 0, violations_ = 0, positions_[SET_SIZE];
    int entering_ = -1;      // the slot whose line has just been loaded
    bool was_late_ = false;  // a position joined after it had crossed its bound
    float limit_ = 0.1f;
    // A row's tolerance is also its growth. A product is NaN beyond the set, to mask it.
    alignas(64) double lower_[SET_SIZE], upper_[SET_SIZE],
        tolerance_[SET_SIZE], scale_[SET_SIZE], product_[SET_SIZE], rate_[SET_SIZE];
};

}  // namespace
}  // namespace houdini
