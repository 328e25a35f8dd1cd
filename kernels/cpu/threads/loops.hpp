// The loops of a CPU team: one thread runs the scalar code, loops are vectorised, and a thread pool
// shares the long ones. Each output is computed in a fixed order, whatever the size of the pool.
#pragma once

#include "../../team.hpp"
#include "../vectors.hpp"
#include "thread_pool.hpp"

namespace houdini {
namespace {

constexpr Index SHARED_BYTES = 75000;  // a thread's part must read this much to repay the handover
constexpr Index MISS_BYTES = 640;      // could be read in the time of a cache miss, among many

struct Loops {
    ThreadPool &pool;

    int parts_for(Index bytes) const {
        const Index useful = bytes / SHARED_BYTES;
        return useful < 2 ? 1 : useful < pool.size() ? int(useful) : pool.size();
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
        pool.run(parts, job);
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

    // Compilers vectorise a minimum only if its terms are stored first.
    template <class Term>
    static double least(int count, Term term) {
        constexpr int BLOCK = 64;
        alignas(64) double terms[BLOCK];
        Doubles lanes[2] = {Doubles{} + UNBOUNDED, Doubles{} + UNBOUNDED};
        for (int begin = 0; begin < count; begin += BLOCK) {
            const int span = count - begin < BLOCK ? count - begin : BLOCK;
            each(span, [&](int i) { terms[i] = term(begin + i); });
            for (int i = span; i % (2 * DOUBLES); ++i) terms[i] = UNBOUNDED;
            for (int i = 0; i < span; i += 2 * DOUBLES) {
                lanes[0] = minimum(load(terms + i), lanes[0]);
                lanes[1] = minimum(load(terms + i + DOUBLES), lanes[1]);
            }
        }
        return -peak(-minimum(lanes[0], lanes[1]));
    }

    template <class Term>
    static double least_of_few(int count, Term term) {
        double least = UNBOUNDED;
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

    template <class Test>
    static int count_if(int count, Test test) {
        Index passed = 0;
#pragma omp simd reduction(+ : passed)
        for (int i = 0; i < count; ++i) passed += test(i) ? 1 : 0;
        return int(passed);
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
};

// Works out positions [begin, end) of the sum over i of weight(i) * line(i), whose entries are
// `stride` apart.
template <class Line, class Weight>
void sum_lines(int count, Line line, Weight weight, Index stride, int begin, int end, double *out) {
    if (stride != 1) {
        for (int position = begin; position < end; ++position) {
            out[position] =
                Loops::sum(count, [=](int i) { return weight(i) * line(i)[position * stride]; });
        }
        return;
    }
    out += begin;
    Loops::each(end - begin, [=](int j) { out[j] = 0; });
    for (int i = 0; i < count; i += 4) {
        const double *lines[4];
        double weights[4];
        for (int r = 0; r < 4; ++r) {
            lines[r] = line(i + r < count ? i + r : i) + begin;
            weights[r] = i + r < count ? weight(i + r) : 0;
        }
        Loops::each(end - begin, [=](int j) {
            out[j] += weights[0] * lines[0][j] + weights[1] * lines[1][j] +
                      weights[2] * lines[2][j] + weights[3] * lines[3][j];
        });
    }
}

}  // namespace
}  // namespace houdini
