// Pivots on working sets, with rollback: the shortcut that spares most sweeps over all positions.
//
// From a checkpoint it takes a few steps that see only the sets. A deferred sweep then
// checks every other position, at the last point and at each that was logged. If one may have
// crossed its bound, the iterate goes back to the checkpoint and takes that position in.
#pragma once

#include "../../homotopy.hpp"
#include "screened_lines.hpp"
#include "working_lines.hpp"

namespace houdini {
namespace {

class WorkingSets {
  public:
    WorkingSets(CpuTeam &team, ScreenedLines<false> &rows, ScreenedLines<true> &columns,
                const Task &task, Index problem)
        : team_(team),
          all_rows_(rows),
          all_columns_(columns),
          task_(task),
          round_(*task.round),
          problem_(problem),
          rows_(rows, task.row_store.working),
          columns_(columns, task.column_store.working) {}

    Index operator()(Iterate &iterate, Index most) {
        if (iterate.pivots < rests_until_ || !pays(iterate)) return 0;
        rows_.start(team_, iterate, *round_.cost_unit);
        columns_.start(team_, iterate, iterate.fresh_delta > 0 ? iterate.fresh_delta : 1);
        Index taken = 0;
        while (taken < most && may_go_on(iterate)) {
            const int interval = interval_for(iterate);
            rows_.choose(iterate, interval), columns_.choose(iterate, interval);
            const int steps =
                try_steps(iterate, most - taken < interval ? int(most - taken) : interval);
            if (steps == 0) {
                rests_until_ = iterate.pivots + (Index(interval) << failures_);
                failures_ += failures_ < MOST_DOUBLINGS;
                break;
            }
            taken += steps;
        }
        iterate.clear = UNBOUNDED;
        rows_.dismiss(), columns_.dismiss();
        if (taken < most && may_go_on(iterate)) {  // otherwise the iterate ends, or is resumed
            all_rows_.start(team_, iterate), all_columns_.start(team_, iterate);
        }
        return taken;
    }

  private:
    static constexpr int ATTEMPTS = 3;  // from one checkpoint, before all positions are screened
    // After each retreat the sets rest twice as long, up to a few thousand pivots.
    static constexpr int MOST_DOUBLINGS = 8;
    // The sizes of basis, and the factor on the length of the lines, that `pays` explains.
    static constexpr int LEAST_BASIS = 6, LEAST_BASIS_OF_A_PATH = 40;
    static constexpr int VERY_LARGE_BASIS = 240, SHORTER_LINES = 3;
    // The steps between two checks. A pivot changes a large basis by a smaller share, so its set
    // stays good for longer. A path checks every point, and so gains less from a long interval.
    static constexpr int SHORTEST_INTERVAL = 4, LINES_FOR_EACH_STEP = 4;
    static constexpr int LONGEST_INTERVAL = 16, LONGEST_INTERVAL_OF_A_PATH = 12;

    bool may_go_on(const Iterate &iterate) const {
        return may_step(round_, iterate) && !must_resume(round_, iterate);
    }

    // Says whether working sets should be the quicker here. A set's entries take four times the
    // bytes of coarse ones and are slow to gather, so the lines must be long. A path has every
    // point checked anyway, and gains only on a larger basis. On a very large one it gains with
    // shorter lines too, whose copies would evict the inverse.
    bool pays(const Iterate &iterate) const {
        const bool is_very_large = round_.trace && iterate.size >= VERY_LARGE_BASIS;
        const Index length = (round_.m + round_.n) * (is_very_large ? SHORTER_LINES : 1);
        const int least_size = round_.trace ? LEAST_BASIS_OF_A_PATH : LEAST_BASIS;
        // They take the growth of both bounds to be the row's weight, which it is not in a start.
        return !round_.growth_width && length >= task_.working_length &&
               iterate.size >= least_size && task_.spare_lines >= 2 * SHORTEST_INTERVAL;
    }

    // Returns the steps until the next check. The lines that leave during an interval must stay in
    // their cache until the check.
    int interval_for(const Iterate &iterate) const {
        const int wanted = SHORTEST_INTERVAL + iterate.size / LINES_FOR_EACH_STEP;
        const int longest = round_.trace ? LONGEST_INTERVAL_OF_A_PATH : LONGEST_INTERVAL;
        return int(smaller(smaller(wanted, longest), task_.spare_lines / 2));
    }

    // Takes up to so many steps, checks them, and says how many stand. With none, the iterate is as
    // it was.
    int try_steps(Iterate &iterate, int most) {
        iterate.clear = UNBOUNDED;
        const Iterate checkpoint = iterate;
        copy_slots<true>(iterate);
        for (int attempt = 0; attempt < ATTEMPTS; ++attempt) {
            rows_.refresh(iterate), columns_.refresh(iterate);
            team_.hold(iterate.inverse);
            const int steps = take_steps(iterate, most);
            const bool rows_hold = rows_.check(team_, iterate),
                       columns_hold = columns_.check(team_, iterate);
            // Only all positions together can show that nothing blocks.
            const bool is_unblocked = iterate.status == INFEASIBLE;
            if (rows_hold && columns_hold && !is_unblocked) {
                team_.flush(iterate.inverse);
                task_.tally->steps += steps;
                return steps;
            }
            roll_back(iterate, checkpoint);
            task_.tally->rollbacks += 1;
            if (is_unblocked || !rows_.admit_violations(iterate) ||
                !columns_.admit_violations(iterate))
                break;
        }
        task_.tally->retreats += 1;
        return 0;
    }

    int take_steps(Iterate &iterate, int most) {
        for (int steps = 1;; ++steps) {
            const Index before = iterate.logged;
            take_step(team_, rows_, columns_, round_, problem_, iterate);
            // No outliers may join a set that has a point to check, so only stops follow a stop.
            const bool at_stop = !round_.trace && iterate.logged > before;
            const bool goes_on = steps < most && may_go_on(iterate) &&
                                 !(at_stop && round_.stops[iterate.reached] < iterate.clear);
            if (round_.trace || at_stop || !goes_on)
                rows_.add_point(iterate), columns_.add_point(iterate);
            if (!goes_on) return steps;
        }
    }

    // Copies the slots to the checkpoint's memory, or back from it.
    template <bool saving>
    void copy_slots(const Iterate &iterate) const {
        const Index capacity = round_.capacity, grown = iterate.basis.extent + MOST_DELAYED + 8;
        const Index bytes = 8 * (grown < capacity ? grown : capacity);
        double *saved = task_.checkpoint;
        const auto copy = [&](void *vector) {
            __builtin_memcpy(saving ? saved : vector, saving ? vector : saved, bytes);
            saved += capacity;
        };
        for (const Side *side : {&iterate.rows, &iterate.columns}) {
            void *const vectors[] = {side->index,      side->sign, side->value,   side->direction,
                                     side->slot_scale, side->mix,  side->checksum};
            static_assert(2 * sizeof vectors / sizeof(void *) + 1 == CHECKPOINT_VECTORS);
            for (void *vector : vectors) copy(vector);
        }
        copy(iterate.rows.perturbation);
    }

    void roll_back(Iterate &iterate, const Iterate &checkpoint) {
        const int extent = checkpoint.basis.extent;
        team_.each(iterate.basis.extent,
                   [&](int slot) { round_.ray[problem_ * round_.capacity + slot] = 0; });
        team_.drop_updates();
        // The lists of the slots that have changed hands must be made before the slots are
        // restored.
        int *changed[] = {iterate.work.slot_list, iterate.work.shortlist}, counts[2];
        for (int side = 0; side < 2; ++side) {
            const Side &now = side ? iterate.columns : iterate.rows;
            const double *index =
                             task_.checkpoint + side * (CHECKPOINT_VECTORS / 2) * round_.capacity,
                         *sign = index + round_.capacity;
            counts[side] = team_.select(
                extent,
                [&](int slot) {
                    return (sign[slot] != 0) & ((sign[slot] != now.sign[slot]) |
                                                (read<Index>(index + slot) != now.index[slot]));
                },
                changed[side]);
        }
        iterate = checkpoint;
        copy_slots<false>(iterate);
        for (int i = 0; i < counts[0]; ++i) reload<true>(rows_, all_rows_, iterate, changed[0][i]);
        for (int i = 0; i < counts[1]; ++i)
            reload<false>(columns_, all_columns_, iterate, changed[1][i]);
        mask_active(team_, iterate.rows, extent);
        mask_active(team_, iterate.columns, extent);
    }

    template <bool row, class Lines>
    void reload(Lines &lines, const ActiveLines &active, const Iterate &iterate, int slot) {
        const Side &other = iterate.moving<row>();
        lines.load(team_, slot, iterate.limited<row>().index[slot]);
        for (int i = 0; i < iterate.basis.extent; ++i) {
            at<!row>(iterate.basis, slot, i) =
                other.sign[i] != 0 ? active.entry(slot, other.index[i]) : 0;
        }
    }

    CpuTeam &team_;
    ScreenedLines<false> &all_rows_;
    ScreenedLines<true> &all_columns_;
    const Task &task_;
    const Round &round_;
    const Index problem_;
    WorkingLines<false> rows_;
    WorkingLines<true> columns_;
    Index rests_until_ = 0;  // the pivot before which the sets are not tried again
    int failures_ = 0;
};

}  // namespace
}  // namespace houdini
