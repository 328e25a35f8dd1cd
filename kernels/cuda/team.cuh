// The team interface on CUDA: the threads of one block.
//
// Threads read shared data between calls, so a call that writes has a barrier on either side.
// Nothing but block barriers and full-warp shuffles synchronises.
#pragma once

#include "../team.hpp"

// All of a block's shared memory. The team's exchange takes the start of it.
extern __shared__ double block_memory[];

namespace houdini {

constexpr int WARP = 32, THREADS = 256, WARPS = THREADS / WARP;
constexpr int EXCHANGE = 2 * WARPS;  // doubles: a Choice for each warp

struct CudaTeam {
    template <class Work>
    HOUDINI_FUNCTION void each(int count, Work work) {
        together([&] { own_share(count, work); });
    }

    template <class Work>
    HOUDINI_FUNCTION void once(Work work) {
        each(1, [&](int) { work(); });
    }

    template <class Term>
    HOUDINI_FUNCTION double sum(int count, Term term) {
        return reduce(count, 0.0, term, [](double a, double b) { return a + b; });
    }

    template <class Term>
    HOUDINI_FUNCTION double least(int count, Term term) {
        return reduce(count, UNBOUNDED, term, [](double a, double b) { return smaller(b, a); });
    }

    template <class Term>
    HOUDINI_FUNCTION double least_of_few(int count, Term term) {
        return least(count, term);
    }

    template <class Test>
    HOUDINI_FUNCTION int first(int count, Test test) {
        return int(
            smaller(count, least(count, [&](int i) { return double(test(i) ? i : count); })));
    }

    template <class Offer>
    HOUDINI_FUNCTION Choice best(int count, Offer offer) {
        return reduce(count, no_choice(), offer, [](Choice a, Choice b) { return better(a, b); });
    }

    // Each thread counts its own, learns how many come before, and then lists them.
    template <class Test>
    HOUDINI_FUNCTION int select(int count, Test test, int *list) {
        int own = 0;
        own_share(count, [&](int i) { own += test(i); });
        int place = 0, in_warp = own;
        for (int distance = 1; distance < WARP; distance *= 2) {
            const int others = shuffle(in_warp, distance);
            if (lane() & distance) place += others;
            in_warp += others;
        }
        const int *counts = publish(in_warp);
        int listed = 0;
        for (int other = 0; other < WARPS; ++other) {
            if (other == warp()) place += listed;
            listed += counts[other];
        }
        own_share(own > 0 ? count : 0, [&](int i) {
            if (test(i)) list[place++] = i;
        });
        __syncthreads();
        return listed;
    }

    template <bool transposed>
    HOUDINI_FUNCTION void multiply(const Square &matrix, const double *vector, double *out) {
        sum_along<transposed>(matrix, out, [=](double entry, int i) { return entry * vector[i]; });
    }

    template <bool transposed>
    HOUDINI_FUNCTION void multiply(const Inverse &matrix, const double *vector, double *out) {
        multiply<transposed>(matrix.stored, vector, out);
    }

    template <bool transposed>
    HOUDINI_FUNCTION void multiply_magnitudes(const Square &matrix, const double *vector,
                                              double *out) {
        sum_along<transposed>(matrix, out,
                              [=](double entry, int i) { return magnitude(entry * vector[i]); });
    }

    HOUDINI_FUNCTION void subtract_outer(const Inverse &inverse, const double *left,
                                         const double *right) {
        const Square &matrix = inverse.stored;
        together([&] {
            for (int row = warp(); row < matrix.extent; row += WARPS) {
                double *line = matrix.data + row * matrix.stride;
                for (int i = lane(); i < matrix.extent; i += WARP) line[i] -= left[row] * right[i];
            }
        });
    }

    template <bool row>
    HOUDINI_FUNCTION void read_line(const Inverse &inverse, int slot, double *out) {
        each(inverse.stored.extent, [&](int i) { out[i] = at<!row>(inverse.stored, slot, i); });
    }

    template <bool row>
    HOUDINI_FUNCTION void clear_line(const Inverse &inverse, int slot) {
        each(inverse.stored.extent, [&](int i) { at<!row>(inverse.stored, slot, i) = 0; });
    }

    HOUDINI_FUNCTION void flush(const Inverse &) {}

    // Hands every thread the value that each warp's first thread gave.
    template <class Value>
    HOUDINI_FUNCTION const Value *publish(Value value) {
        Value *values = reinterpret_cast<Value *>(block_memory);
        together([&] {
            if (lane() == 0) values[warp()] = value;
        });
        return values;
    }

  private:
    HOUDINI_FUNCTION int lane() { return threadIdx.x % WARP; }
    HOUDINI_FUNCTION int warp() { return threadIdx.x / WARP; }

    // Most of these loops run once or twice. Unrolled, they would only bloat the kernel.
    template <class Work>
    HOUDINI_FUNCTION void own_share(int count, Work work) {
#pragma unroll 1
        for (int i = threadIdx.x; i < count; i += THREADS) work(i);
    }

    template <class Work>
    HOUDINI_FUNCTION void together(Work work) {
        __syncthreads();
        work();
        __syncthreads();
    }

    // A warp takes a row, or a thread a column, so that reads are coalesced.
    template <bool transposed, class Term>
    HOUDINI_FUNCTION void sum_along(const Square &matrix, double *out, Term term) {
        if (transposed) {
            return each(matrix.extent, [&](int i) {
                double total = 0;
                for (int row = 0; row < matrix.extent; ++row)
                    total += term(at<false>(matrix, row, i), row);
                out[i] = total;
            });
        }
        together([&] {
            for (int row = warp(); row < matrix.extent; row += WARPS) {
                const double *line = matrix.data + row * matrix.stride;
                double total = 0;
                for (int i = lane(); i < matrix.extent; i += WARP) total += term(line[i], i);
                total = across_warp(total, [](double a, double b) { return a + b; });
                if (lane() == 0) out[row] = total;
            }
        });
    }

    template <class Number>
    HOUDINI_FUNCTION Number shuffle(Number number, int distance) {
        return __shfl_xor_sync(0xffffffffu, number, distance);
    }

    HOUDINI_FUNCTION Choice shuffle(Choice choice, int distance) {
        return {shuffle(choice.score, distance), shuffle(choice.code, distance)};
    }

    template <class Value, class Join>
    HOUDINI_FUNCTION Value across_warp(Value value, Join join) {
        for (int distance = WARP / 2; distance > 0; distance /= 2)
            value = join(value, shuffle(value, distance));
        return value;
    }

    // Every thread joins the same published values in the same order, so all take the same branch.
    template <class Value, class Term, class Join>
    HOUDINI_FUNCTION Value reduce(int count, Value value, Term term, Join join) {
        own_share(count, [&](int i) { value = join(value, term(i)); });
        const Value *values = publish(across_warp(value, join));
        value = values[0];
        for (int other = 1; other < WARPS; ++other) value = join(value, values[other]);
        return value;
    }
};

}  // namespace houdini
