// The team interface on CUDA: the threads of one block.
//
// A call that writes ends in a barrier. It also starts with one if a reduction came before it,
// whose reads slower warps may not have finished. A short reduction needs no barrier at all: each
// warp does the whole of it. Nothing but block barriers and full-warp shuffles synchronises.
#pragma once

#include "../team.hpp"

// All of a block's shared memory. The team takes the start of it.
extern __shared__ double block_memory[];

namespace houdini {

constexpr int WARP = 32, THREADS = 256, WARPS = THREADS / WARP;
constexpr int EXCHANGE = 2 * WARPS;                       // doubles: a Choice for each warp
constexpr int KEPT = 24, RESERVED = EXCHANGE + 3 * KEPT;  // doubles, for each of three records
constexpr int SHORT = 4 * WARP;                           // items, up to which one warp is enough

struct CudaTeam {
    template <class Work>
    HOUDINI_METHOD void each(int count, Work work) {
        together([&] { own_share(count, work); });
    }

    template <class Work>
    HOUDINI_METHOD void once(Work work) {
        each(1, [&](int) { work(); });
    }

    template <class Record>
    HOUDINI_METHOD Record &keep(int place, const Record &record) {
        static_assert(sizeof record <= KEPT * sizeof(double));
        Record &kept = *reinterpret_cast<Record *>(block_memory + EXCHANGE + place * KEPT);
        once([&] { kept = record; });
        return kept;
    }

    template <class Term>
    HOUDINI_METHOD double sum(int count, Term term) {
        return reduce(count, 0.0, term, [](double a, double b) { return a + b; });
    }

    template <class Term>
    HOUDINI_METHOD double least(int count, Term term) {
        return reduce(count, UNBOUNDED, term, [](double a, double b) { return smaller(b, a); });
    }

    template <class Term>
    HOUDINI_METHOD double least_of_few(int count, Term term) {
        return least(count, term);
    }

    template <class Test>
    HOUDINI_METHOD int first(int count, Test test) {
        return int(
            smaller(count, least(count, [&](int i) { return double(test(i) ? i : count); })));
    }

    template <class Offer>
    HOUDINI_METHOD Choice best(int count, Offer offer) {
        return reduce(count, no_choice(), offer, [](Choice a, Choice b) { return better(a, b); });
    }

    // Each thread counts its own, learns how many come before, and then lists them.
    template <class Test>
    HOUDINI_METHOD int select(int count, Test test, int *list) {
        const bool is_short = count <= SHORT;
        int own = 0;
        share_of_reduction(count, [&](int i) { own += test(i); });
        int place = 0, listed = own;
        for (int distance = 1; distance < WARP; distance *= 2) {
            const int others = shuffle(listed, distance);
            if (lane() & distance) place += others;
            listed += others;
        }
        if (is_short) {
            wait_for_readers();
        } else {
            const int *counts = publish(listed);
            listed = 0;
            for (int other = 0; other < WARPS; ++other) {
                if (other == warp()) place += listed;
                listed += counts[other];
            }
        }
        if (own > 0 && !(is_short && warp() > 0)) {
            share_of_reduction(count, [&](int i) {
                if (test(i)) list[place++] = i;
            });
        }
        __syncthreads();
        is_reading_ = true;
        return listed;
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply(const Square &matrix, const double *vector, double *out) {
        together([&] { multiply_part<transposed>(matrix, vector, 0, matrix.extent, out); });
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply(const Inverse &matrix, const double *vector, double *out) {
        multiply<transposed>(matrix.stored, vector, out);
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply_magnitudes(const Square &matrix, const double *vector,
                                            double *out) {
        together([&] { magnitudes_part<transposed>(matrix, vector, 0, matrix.extent, out); });
    }

    HOUDINI_METHOD void subtract_outer(const Inverse &inverse, const double *left,
                                       const double *right) {
        together([&] { subtract_part(inverse.stored, left, right, 0, inverse.stored.extent); });
    }

    template <bool row>
    HOUDINI_METHOD void read_line(const Inverse &inverse, int slot, double *out) {
        each(inverse.stored.extent, [&](int i) { out[i] = at<!row>(inverse.stored, slot, i); });
    }

    template <bool row>
    HOUDINI_METHOD void clear_line(const Inverse &inverse, int slot) {
        each(inverse.stored.extent, [&](int i) { at<!row>(inverse.stored, slot, i) = 0; });
    }

    HOUDINI_METHOD void flush(const Inverse &) {}

    // Hands every thread the value that each warp's first thread gave.
    template <class Value>
    HOUDINI_METHOD const Value *publish(Value value) {
        Value *values = reinterpret_cast<Value *>(block_memory);
        together([&] {
            if (lane() == 0) values[warp()] = value;
        });
        is_reading_ = true;
        return values;
    }

    template <class Work>
    HOUDINI_METHOD void together(Work work) {
        wait_for_readers();
        work();
        __syncthreads();
    }

    // These three have no barriers, and do only entries, or rows, from `begin` to `end`.
    template <bool transposed>
    HOUDINI_METHOD void multiply_part(const Square &matrix, const double *vector, int begin,
                                      int end, double *out) {
        sum_along<transposed>(matrix, begin, end, out,
                              [=](double entry, int i) { return entry * vector[i]; });
    }

    template <bool transposed>
    HOUDINI_METHOD void magnitudes_part(const Square &matrix, const double *vector, int begin,
                                        int end, double *out) {
        sum_along<transposed>(matrix, begin, end, out,
                              [=](double entry, int i) { return magnitude(entry * vector[i]); });
    }

    HOUDINI_METHOD void subtract_part(const Square &matrix, const double *left, const double *right,
                                      int begin, int end) {
#pragma unroll 1
        for (int row = begin + warp(); row < end; row += WARPS) {
            double *line = matrix.data + Index(row) * matrix.stride;
#pragma unroll 1
            for (int i = lane(); i < matrix.extent; i += WARP) line[i] -= left[row] * right[i];
        }
    }

  private:
    bool is_reading_ = true;  // whether some warp may still read what the next call writes

    HOUDINI_METHOD int lane() { return threadIdx.x % WARP; }
    HOUDINI_METHOD int warp() { return threadIdx.x / WARP; }

    // Most of these loops run once or twice. Unrolled, they would only bloat the kernel.
    template <class Work>
    HOUDINI_METHOD void own_share(int count, Work work) {
#pragma unroll 1
        for (int i = threadIdx.x; i < count; i += THREADS) work(i);
    }

    template <class Work>
    HOUDINI_METHOD void share_of_reduction(int count, Work work) {
        const int sharers = count <= SHORT ? WARP : THREADS;
#pragma unroll 1
        for (int i = threadIdx.x & (sharers - 1); i < count; i += sharers) work(i);
    }

    HOUDINI_METHOD void wait_for_readers() {
        if (is_reading_) __syncthreads();
        is_reading_ = false;
    }

    // A warp takes one row, or as many columns as one read of memory brings.
    template <bool transposed, class Term>
    HOUDINI_METHOD void sum_along(const Square &matrix, int begin, int end, double *out,
                                  Term term) {
        constexpr int ACROSS = transposed && WARP > 4 ? 4 : 1;
#pragma unroll 1
        for (int first = begin + warp() * ACROSS; first < end; first += WARPS * ACROSS) {
            const int own = first + lane() % ACROSS;
            double total = 0;
#pragma unroll 2
            for (int i = lane() / ACROSS; i < (own < end ? matrix.extent : 0); i += WARP / ACROSS)
                total += term(at<transposed>(matrix, own, i), i);
            for (int distance = WARP / 2; distance >= ACROSS; distance /= 2)
                total += shuffle(total, distance);
            if (lane() < ACROSS && own < end) out[own] = total;
        }
    }

    template <class Number>
    HOUDINI_METHOD Number shuffle(Number number, int distance) {
        return __shfl_xor_sync(0xffffffffu, number, distance);
    }

    HOUDINI_METHOD Choice shuffle(Choice choice, int distance) {
        return {shuffle(choice.score, distance), shuffle(choice.code, distance)};
    }

    template <class Value, class Join>
    HOUDINI_METHOD Value across_warp(Value value, Join join) {
        for (int distance = WARP / 2; distance > 0; distance /= 2)
            value = join(value, shuffle(value, distance));
        return value;
    }

    // Every thread joins the same values, in an order that differs only within commuting pairs, so
    // all take the same branch.
    template <class Value, class Term, class Join>
    HOUDINI_METHOD Value reduce(int count, Value value, Term term, Join join) {
        share_of_reduction(count, [&](int i) { value = join(value, term(i)); });
        value = across_warp(value, join);
        if (count <= SHORT) return is_reading_ = true, value;
        const Value *values = publish(value);
        value = values[0];
        for (int other = 1; other < WARPS; ++other) value = join(value, values[other]);
        return value;
    }
};

}  // namespace houdini
