// The team interface on a CPU: the loops, and the k² work on the basis and its inverse.
//
// A large inverse does not fit the nearer caches, so its cost is the number of passes over it. Its
// updates are therefore delayed, as inverse = stored - left' right, and applied many in one pass.
// Vectors that are mostly zero, as they are when A is sparse, touch only the lines that they need.
#pragma once

#include "../threads/loops.hpp"
#include "rectangle.hpp"
#include "task.hpp"

namespace houdini {
namespace {

class CpuTeam : public Loops {
  public:
    CpuTeam(ThreadPool &pool, const UpdateStore &store, Index capacity)
        : Loops{pool},
          sides_{{store.factors, update_stride(capacity)},
                 {store.factors + MOST_DELAYED * update_stride(capacity), update_stride(capacity)}},
          masked_(store.factors + 2 * MOST_DELAYED * update_stride(capacity)),
          lists_{store.lists, store.lists + capacity} {}

    template <class Record>
    static Record keep(int, const Record &record) {
        return record;
    }

    template <bool transposed>
    void multiply(const Square &matrix, const double *vector, double *out) {
        const int extent = matrix.extent, *list = lists_[0];
        const Rectangle rows = {matrix.data, matrix.stride};
        const int count = list_nonzeros(vector, extent, transposed ? 2 : SCATTERED, lists_[0]);
        if (count == extent) return multiply_whole<transposed, false>(matrix, vector, out);
        each(extent, [=](int i) { out[i] = 0; });
        if (transposed) {
            return add_rows(rows, count, [=](int i) { return list[i]; }, vector, 0, extent, out);
        }
        for (int item = 0; item < count; ++item) {
            const double weight = vector[list[item]];
            each(extent, [=](int i) { out[i] += weight * rows.row(i)[list[item]]; });
        }
    }

    template <bool transposed>
    void multiply_magnitudes(const Square &matrix, const double *vector, double *out) {
        multiply_whole<transposed, true>(matrix, vector, out);
    }

    template <bool transposed>
    void multiply(const Inverse &inverse, const double *vector, double *out) {
        const int extent = inverse.stored.extent;
        const Cleared &inputs = cleared_[!transposed];
        if (inputs.count > 0) {
            each(extent, [=, masked = masked_](int i) { masked[i] = vector[i]; });
            inputs.clear(masked_);
        }
        multiply<transposed>(inverse.stored, inputs.count > 0 ? masked_ : vector, out);
        double weights[MOST_DELAYED];
        dot_rows(sides_[!transposed], extent, 0, delayed_, vector, weights);
        correct<transposed>(extent, weights, out);
    }

    template <bool row>
    void read_line(const Inverse &inverse, int slot, double *out) {
        const Square stored = inverse.stored;
        const double kept = cleared_[!row].holds(slot) ? 0 : 1;
        each(stored.extent, [=](int i) { out[i] = kept * at<!row>(stored, slot, i); });
        double weights[MOST_DELAYED];
        for (int pair = 0; pair < delayed_; ++pair) weights[pair] = sides_[!row].row(pair)[slot];
        correct<row>(stored.extent, weights, out);
    }

    template <bool row>
    void clear_line(const Inverse &inverse, int slot) {
        for (int pair = 0; pair < delayed_; ++pair) sides_[!row].row(pair)[slot] = 0;
        if (holding_) return cleared_[!row].add(slot);
        clear_stored<row>(inverse.stored, slot);
    }

    void subtract_outer(const Inverse &inverse, double *left, double *right) {
        const Square stored = inverse.stored;
        const int extent = stored.extent;
        if (extent > greatest_extent_) greatest_extent_ = extent;
        if (!holding_ && extent <= TINY) {
            return subtract_products({stored.data, stored.stride}, extent, 0, extent, {left, 0},
                                     {right, 0}, 1);
        }
        if (!holding_ && extent >= SMALL && subtract_sparse(stored, left, right)) return;
        if (!holding_ && delayed_ >= updates_to_delay(extent)) flush(inverse);
        const double *factors[] = {left, right};
        for (int side = 0; side < 2; ++side) {
            double *kept = sides_[side].row(delayed_);
            __builtin_memcpy(kept, factors[side], extent * sizeof(double));
            // The extent may grow before the pair is applied.
            __builtin_memset(kept + extent, 0, (stored.stride - extent) * sizeof(double));
        }
        ++delayed_;
    }

    void flush(const Inverse &inverse) {
        const Square stored = inverse.stored;
        for (int i = 0; i < cleared_[0].count; ++i)
            clear_stored<true>(stored, cleared_[0].slots[i]);
        for (int i = 0; i < cleared_[1].count; ++i)
            clear_stored<false>(stored, cleared_[1].slots[i]);
        if (delayed_ > 0) {
            share(parts_of(stored), stored.extent, 4,
                  [=, left = sides_[0], right = sides_[1], rank = delayed_](int begin, int end) {
                      subtract_products({stored.data, stored.stride}, stored.extent, begin, end,
                                        left, right, rank);
                  });
        }
        drop_updates();
    }

    // Keeps the stored inverse as it is until the next flush, for at most MOST_DELAYED pivots.
    void hold(const Inverse &inverse) {
        flush(inverse);
        holding_ = true;
    }

    // Returns how far the basis may have been written. A pivot that ends a path may have written to
    // the basis one vector further.
    int greatest_extent() const { return greatest_extent_ + 8; }

    // Goes back to the inverse that was held.
    void drop_updates() {
        delayed_ = cleared_[0].count = cleared_[1].count = 0;
        holding_ = false;
    }

  private:
    static constexpr int TINY = 24;       // up to this extent, an update is not worth delaying
    static constexpr int SMALL = 48;      // and below this one, zeros are not worth looking for
    static constexpr int SCATTERED = 16;  // entries of a row that cost as much as one of a column

    // Lines of the stored inverse that count as zero, while it is held.
    struct Cleared {
        int count = 0, slots[MOST_DELAYED];

        void add(int slot) { slots[count++] = slot; }
        bool holds(int slot) const {
            return first(count, [&](int i) { return slots[i] == slot; }) < count;
        }
        void clear(double *vector) const {
            for (int i = 0; i < count; ++i) vector[slots[i]] = 0;
        }
    };

    // Each delayed update makes every product a little dearer, and a flush costs a pass over the
    // inverse. So the larger that is, and the further from the nearer caches, the more wait.
    static int updates_to_delay(int extent) {
        return extent < 200 ? 8 : extent < 400 ? 16 : MOST_DELAYED;
    }

    int parts_of(const Square &matrix) const {
        return parts_for(Index(sizeof(double)) * matrix.extent * matrix.extent);
    }

    // Lists the nonzeros if they are fewer than one in `share`, and otherwise returns the extent.
    static int list_nonzeros(const double *vector, int extent, int share, int *list) {
        const auto is_nonzero = [=](int i) { return vector[i] != 0; };
        if (extent < SMALL || share * count_if(extent, is_nonzero) >= extent) return extent;
        return select(extent, is_nonzero, list);
    }

    template <bool transposed, bool absolute>
    void multiply_whole(const Square matrix, const double *vector, double *out) {
        share(parts_of(matrix), matrix.extent, 8, [=](int begin, int end) {
            const Rectangle rows = {matrix.data, matrix.stride};
            if (!transposed)
                return dot_rows<absolute>(rows, matrix.extent, begin, end, vector, out);
            each(end - begin, [=](int i) { out[begin + i] = 0; });
            add_rows<absolute>(rows, matrix.extent, EVERY_ROW, vector, begin, end, out);
        });
    }

    // Turns a product with the stored inverse into one with the whole. It overwrites `weights`.
    template <bool transposed>
    void correct(int extent, double *weights, double *out) const {
        cleared_[transposed].clear(out);
        for (int pair = 0; pair < delayed_; ++pair) weights[pair] = -weights[pair];
        add_rows(sides_[transposed], delayed_, EVERY_ROW, weights, 0, extent, out);
    }

    template <bool row>
    static void clear_stored(const Square stored, int slot) {
        each(stored.extent, [=](int i) { at<!row>(stored, slot, i) = 0; });
    }

    // Applies the update at once, if it touches few entries.
    bool subtract_sparse(const Square stored, const double *left, const double *right) {
        const int extent = stored.extent, *rows = lists_[0], *columns = lists_[1];
        const int height = list_nonzeros(left, extent, 2, lists_[0]);
        const int width = list_nonzeros(right, extent, SCATTERED, lists_[1]);
        const Index cost = Index(height) * (width < extent ? SCATTERED * width : extent);
        // A delayed update costs an eighth of a pass at most.
        if (8 * cost > Index(extent) * extent) return false;
        for (int item = 0; item < height; ++item) {
            const int row = height < extent ? rows[item] : item;
            double *line = stored.data + row * stored.stride;
            const double weight = left[row];
            if (width < extent) {
                for (int i = 0; i < width; ++i) line[columns[i]] -= weight * right[columns[i]];
            } else {
                each(extent, [=](int i) { line[i] -= weight * right[i]; });
            }
        }
        return true;
    }

    Rectangle sides_[2];  // (MOST_DELAYED, capacity) left and right
    double *masked_;      // (capacity,)
    int *lists_[2];       // (capacity,)
    Cleared cleared_[2];  // rows and columns
    int delayed_ = 0;     // pairs of rows of left and right
    int greatest_extent_ = 0;
    bool holding_ = false;
};

}  // namespace
}  // namespace houdini
