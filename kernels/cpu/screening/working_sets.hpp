// Pivots on working sets, with rollback: the shortcut that spares most sweeps over all positions.
//
// From a checkpoint it takes a few steps that see only the sets. A deferred sweep then
// checks every other position, at the last point and at each that was logged. If one may have
// crossed its bound, the walk goes back to the checkpoint and takes that position in.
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

    Index operator()(Walk &walk, Index most) {
        if (walk.pivots < rests_until_ || !pays(walk)) return 0;
        rows_.start(team_, walk, *round_.cost_unit);
        columns_.start(team_, walk, walk.level > 0 ? walk.level : 1);
        Index taken = 0;
        while (taken < most && may_go_on(walk)) {
            const int interval = interval_for(walk);
            rows_.choose(walk, interval), columns_.choose(walk, interval);
            const int steps =
                try_steps(walk, most - taken < interval ? int(most - taken) : interval);
            if (steps == 0) {
                rests_until_ = walk.pivots + (Index(interval) << failures_);
                failures_ += failures_ < 8;
                break;
            }
            taken += steps;
        }
        walk.clear = UNBOUNDED;
        rows_.dismiss(), columns_.dismiss();
        if (taken < most && may_go_on(walk)) {  // otherwise the walk ends, or is resumed
            all_rows_.start(team_, walk), all_columns_.start(team_, walk);
        }
        return taken;
    }

  private:
    static constexpr int ATTEMPTS = 3;  // from one checkpoint, before all positions are screened

    bool may_go_on(const Walk &walk) const {
        return may_step(round_, walk) && !must_resume(round_, walk);
    }

    // A set's entries take four times the bytes of coarse ones and are slow to gather, so the
    // lines must be long. A path has every point checked anyway, and gains only on a larger basis.
    // On a very large one it gains with shorter lines too, whose copies would evict the inverse.
    bool pays(const Walk &walk) const {
        const Index length = (round_.m + round_.n) * (round_.trace && walk.size >= 240 ? 3 : 1);
        return length >= task_.working_length && walk.size >= (round_.trace ? 40 : 6) &&
               task_.spare_lines >= 8;
    }

    // The lines that leave during an interval must stay in their cache until the check.
    int interval_for(const Walk &walk) const {
        return int(
            smaller(smaller(4 + walk.size / 4, round_.trace ? 12 : 16), task_.spare_lines / 2));
    }

    // Says how many steps stand. With none, the walk is as it was.
    int try_steps(Walk &walk, int most) {
        walk.clear = UNBOUNDED;
        const Walk checkpoint = walk;
        copy_slots<true>(walk);
        for (int attempt = 0; attempt < ATTEMPTS; ++attempt) {
            rows_.refresh(walk), columns_.refresh(walk);
            team_.hold(walk.inverse);
            const int steps = take_steps(walk, most);
            const bool rows_hold = rows_.check(team_, walk),
                       columns_hold = columns_.check(team_, walk);
            // Only all positions together can show that nothing blocks.
            const bool is_unblocked = walk.status == INFEASIBLE;
            if (rows_hold && columns_hold && !is_unblocked) {
                team_.flush(walk.inverse);
                task_.tally->steps += steps;
                return steps;
            }
            roll_back(walk, checkpoint);
            task_.tally->rollbacks += 1;
            if (is_unblocked || !rows_.admit_violations(walk) || !columns_.admit_violations(walk))
                break;
        }
        task_.tally->retreats += 1;
        return 0;
    }

    int take_steps(Walk &walk, int most) {
        for (int steps = 1;; ++steps) {
            const Index before = walk.logged;
            take_step(team_, rows_, columns_, round_, problem_, walk);
            // No outliers may join a set that has a point to check, so only stops follow a stop.
            const bool at_stop = !round_.trace && walk.logged > before;
            const bool goes_on = steps < most && may_go_on(walk) &&
                                 !(at_stop && round_.stops[walk.reached] < walk.clear);
            if (round_.trace || at_stop || !goes_on)
                rows_.add_point(walk), columns_.add_point(walk);
            if (!goes_on) return steps;
        }
    }

    // To the checkpoint's memory, or back from it.
    template <bool saving>
    void copy_slots(const Walk &walk) const {
        const Index capacity = round_.capacity, grown = walk.basis.extent + MOST_DELAYED + 8;
        const Index bytes = 8 * (grown < capacity ? grown : capacity);
        double *saved = task_.checkpoint;
        const auto copy = [&](void *vector) {
            __builtin_memcpy(saving ? saved : vector, saving ? vector : saved, bytes);
            saved += capacity;
        };
        for (const Side *side : {&walk.rows, &walk.columns}) {
            void *const vectors[] = {side->index,      side->sign, side->value,   side->direction,
                                     side->slot_scale, side->mix,  side->checksum};
            static_assert(2 * sizeof vectors / sizeof(void *) + 1 == CHECKPOINT_VECTORS);
            for (void *vector : vectors) copy(vector);
        }
        copy(walk.rows.perturbation);
    }

    void roll_back(Walk &walk, const Walk &checkpoint) {
        const int extent = checkpoint.basis.extent;
        team_.each(walk.basis.extent,
                   [&](int slot) { round_.ray[problem_ * round_.capacity + slot] = 0; });
        team_.drop_updates();
        // The lists of the slots that have changed hands must be made before the slots are
        // restored.
        int *changed[] = {walk.work.slot_list, walk.work.shortlist}, counts[2];
        for (int side = 0; side < 2; ++side) {
            const Side &now = side ? walk.columns : walk.rows;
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
        walk = checkpoint;
        copy_slots<false>(walk);
        for (int i = 0; i < counts[0]; ++i) reload<true>(rows_, all_rows_, walk, changed[0][i]);
        for (int i = 0; i < counts[1]; ++i)
            reload<false>(columns_, all_columns_, walk, changed[1][i]);
        mask_active(team_, walk.rows, extent);
        mask_active(team_, walk.columns, extent);
    }

    template <bool row, class Lines>
    void reload(Lines &lines, const Panel &panel, const Walk &walk, int slot) {
        const Side &other = walk.moving<row>();
        lines.load(team_, slot, walk.limited<row>().index[slot]);
        for (int i = 0; i < walk.basis.extent; ++i) {
            at<!row>(walk.basis, slot, i) =
                other.sign[i] != 0 ? panel.entry(slot, other.index[i]) : 0;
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
