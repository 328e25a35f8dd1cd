// The team interface on a CPU: one thread runs the scalar code, loops are vectorised, and a crew
// shares the long ones. Each output is computed in a fixed order, whatever the size of the crew.
#pragma once

#include "../team.hpp"
#include "crew.hpp"
#include "vectors.hpp"

namespace houdini {
namespace {

constexpr Index SHARED_BYTES = 150000;  // a thread's part must read this much to repay the handover

struct CpuTeam {
    Crew &crew;

    int parts_for(Index bytes) const {
        const Index useful = bytes / SHARED_BYTES;
        return useful < 2 ? 1 : useful < crew.size() ? int(useful) : crew.size();
    }

    // Calls work(begin, end) on spans that cover [0, count), and meet at multiples of `grain`.
    template <class Work>
    void share(int parts, int count, int grain, const Work &work) {
        if (parts == 1) return work(0, count);
        const auto job = [=](int part) {
            const Index grains = (count + grain - 1) / grain;
            const int begin = int(grains * part / parts * grain);
            const int end = part + 1 == parts ? count : int(grains * (part + 1) / parts * grain);
            if (begin < end) work(begin, end);
        };
        crew.run(parts, job);
    }

    template <class Work>
    static void each(int count, Work work) {
        HOUDINI_INDEPENDENT
        for (int i = 0; i < count; ++i) work(i);
    }

    template <class Work>
    static void once(Work work) {
        work();
    }

    template <class Term>
    static double sum(int count, Term term) {
        double total = 0;
#pragma omp simd reduction(+ : total)
        for (int i = 0; i < count; ++i) total += term(i);
        return total;
    }

    template <class Term>
    static double least(int count, Term term) {
        double least = UNBOUNDED;
#pragma omp simd reduction(min : least)
        for (int i = 0; i < count; ++i) least = smaller(term(i), least);
        return least;
    }

    template <class Test>
    static int first(int count, Test test) {
        int i = 0;
        while (i < count && !test(i)) ++i;
        return i;
    }

    template <class Offer>
    static Choice best(int count, Offer offer) {
        Choice winner = no_choice();
        for (int i = 0; i < count; ++i) winner = better(winner, offer(i));
        return winner;
    }

    // Few pass, so a block is tested in vector registers before any one of it is looked at.
    template <class Test>
    static int select(int count, Test test, int *list) {
        constexpr int BLOCK = 64;
        int listed = 0;
        for (int begin = 0; begin < count; begin += BLOCK) {
            const int span = count - begin < BLOCK ? count - begin : BLOCK;
            Index passed = 0;
#pragma omp simd reduction(| : passed)
            for (Index i = 0; i < span; ++i) passed |= (test(begin + int(i)) ? Index(1) : 0) << i;
            for (unsigned long long bits = passed; bits; bits &= bits - 1) {
                list[listed++] = begin + __builtin_ctzll(bits);
            }
        }
        return listed;
    }

    // The loops on a square take four of its rows at a time.

    void multiply(const Square &matrix, const double *vector, double *out) {
        by_rows(matrix, [=](auto rows, int first) {
            const double *line = matrix.data + first * matrix.stride;
            Doubles sums[rows] = {};
            int i = 0;
            for (; i + DOUBLES <= matrix.extent; i += DOUBLES) {
                for (int r = 0; r < rows; ++r)
                    sums[r] += load(line + r * matrix.stride + i) * load(vector + i);
            }
            for (int r = 0; r < rows; ++r) out[first + r] = total(sums[r]);
            for (; i < matrix.extent; ++i) {
                for (int r = 0; r < rows; ++r)
                    out[first + r] += line[r * matrix.stride + i] * vector[i];
            }
        });
    }

    void multiply_transposed(const Square &matrix, const double *vector, double *out) {
        each(matrix.extent, [=](int i) { out[i] = 0; });
        by_rows(matrix, [=](auto rows, int first) {
            const double *line = matrix.data + first * matrix.stride;
            double weights[rows];
            for (int r = 0; r < rows; ++r) weights[r] = vector[first + r];
            along(matrix.extent, [&](auto zero, int i) {
                auto sum = read<decltype(zero)>(out + i);
                for (int r = 0; r < rows; ++r)
                    sum += weights[r] * read<decltype(zero)>(line + r * matrix.stride + i);
                store(out + i, sum);
            });
        });
    }

    void subtract_outer(const Square &matrix, const double *left, const double *right) {
        by_rows(matrix, [=](auto rows, int first) {
            double *line = matrix.data + first * matrix.stride, weights[rows];
            const Index stride = matrix.stride;
            for (int r = 0; r < rows; ++r) weights[r] = left[first + r];
            along(matrix.extent, [=](auto zero, int i) {
                const auto factor = read<decltype(zero)>(right + i);
                for (int r = 0; r < rows; ++r) {
                    double *entries = line + r * stride + i;
                    store(entries, read<decltype(zero)>(entries) - weights[r] * factor);
                }
            });
        });
    }

  private:
    template <int count>
    struct Rows {
        constexpr operator int() const { return count; }
    };

    template <class Work>
    static void by_rows(const Square matrix, const Work work) {
        int row = 0;
        for (; row + 4 <= matrix.extent; row += 4) work(Rows<4>{}, row);
        for (; row < matrix.extent; ++row) work(Rows<1>{}, row);
    }

    // Calls work(zero, i) for each whole vector, and then for each number that is left.
    template <class Work>
    static void along(int count, const Work work) {
        int i = 0;
        for (; i + DOUBLES <= count; i += DOUBLES) work(Doubles{}, i);
        for (; i < count; ++i) work(0.0, i);
    }
};

}  // namespace
}  // namespace houdini
