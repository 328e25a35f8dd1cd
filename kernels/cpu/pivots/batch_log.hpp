// The log of a batch on the CPU. Room for every problem's longest log would mostly stay empty, and
// touching its pages would cost as much as short paths do. So each thread logs one problem at a
// time, and keeps only what was filled.
#pragma once

#include <algorithm>
#include <vector>

#include "../../round.hpp"
#include "../buffer.hpp"

namespace houdini {

class BatchLog {
  public:
    void reset(Index batch, int threads) {
        places_.assign(batch, {});
        delta_.reset(threads), sizes_.reset(threads), rows_.reset(threads), y_.reset(threads);
        columns_.reset(threads), x_.reset(threads);
    }

    // Gives a round of one problem somewhere to write.
    void open(Round &one, int thread) {
        const Index entries = one.log_length * one.capacity;
        one.log_delta = delta_.open(thread, one.log_length);
        one.log_sizes = sizes_.open(thread, 2 * one.log_length);
        one.log_rows = rows_.open(thread, entries), one.log_y = y_.open(thread, entries);
        one.log_columns = columns_.open(thread, entries), one.log_x = x_.open(thread, entries);
    }

    void keep(const Round &one, int thread, Index problem) {
        const Index *filled = one.log_filled;
        places_[problem] = {thread,
                            {filled[0], filled[1], filled[2]},
                            {delta_.keep(thread, filled[0]), y_.keep(thread, filled[1]),
                             x_.keep(thread, filled[2])}};
        sizes_.keep(thread, 2 * filled[0]), rows_.keep(thread, filled[1]),
            columns_.keep(thread, filled[2]);
    }

    // Returns the number of points, of entries of y, or of entries of x, for part 0, 1 or 2.
    Index total(int part) const {
        Index sum = 0;
        for (const Place &place : places_) sum += place.counts[part];
        return sum;
    }

    // Lays all the problems' logs end to end.
    void write(double *delta, Index *sizes, int *rows, int *columns, double *y, double *x) const {
        for (const auto &[thread, counts, firsts] : places_) {
            delta = delta_.write(thread, firsts[0], counts[0], delta);
            sizes = sizes_.write(thread, 2 * firsts[0], 2 * counts[0], sizes);
            rows = rows_.write(thread, firsts[1], counts[1], rows);
            y = y_.write(thread, firsts[1], counts[1], y);
            columns = columns_.write(thread, firsts[2], counts[2], columns);
            x = x_.write(thread, firsts[2], counts[2], x);
        }
    }

  private:
    struct Place {
        int thread;
        Index counts[3], firsts[3];
    };

    template <class T>
    struct Field {
        struct alignas(64) Own {
            Buffer<T> current;
            std::vector<T> kept;
        };
        std::vector<Own> threads;

        void reset(int count) {
            threads.resize(count);
            for (Own &own : threads) own.kept.clear();
        }

        T *open(int thread, Index count) { return threads[thread].current.any(count); }

        Index keep(int thread, Index count) {
            const T *current = open(thread, 0);
            std::vector<T> &kept = threads[thread].kept;
            kept.insert(kept.end(), current, current + count);
            return Index(kept.size()) - count;
        }

        T *write(int thread, Index first, Index count, T *out) const {
            return std::copy_n(threads[thread].kept.data() + first, count, out);
        }
    };

    std::vector<Place> places_;
    Field<double> delta_, y_, x_;
    Field<Index> sizes_;
    Field<int> rows_, columns_;
};

}  // namespace houdini
