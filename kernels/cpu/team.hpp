// The team interface on a CPU: one thread runs the scalar code, loops are written for the
// compiler to vectorise, and a crew shares the long ones. Each output is computed by one thread in
// a fixed order, so results do not depend on the size of the crew.
#pragma once

#include "../team.hpp"
#include "crew.hpp"

#if defined(__clang__)
#define HOUDINI_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define HOUDINI_INDEPENDENT _Pragma("GCC ivdep")
#else
#define HOUDINI_INDEPENDENT __pragma(loop(ivdep))
#endif

namespace houdini {
namespace {

constexpr int LANES = 8;               // independent partial results in a reduction
constexpr int SPAN_ALIGNMENT = 32;     // threads split a loop at whole cache lines and vectors
constexpr Index SHARED_BYTES = 48000;  // a thread's part must read this much to repay the handover

struct CpuTeam {
    Crew &crew;

    // Calls work(begin, end) on spans that cover [0, count), where each item reads `bytes`.
    template <class Work>
    void share(int count, Index bytes, const Work &work) {
        const Index useful = count * bytes / SHARED_BYTES;
        const int parts = useful < 2 ? 1 : useful < crew.size() ? int(useful) : crew.size();
        if (parts == 1) return work(0, count);
        struct Job {
            const Work &work;
            Index count;
        } job{work, count};
        crew.run(parts, [](const void *context, int part, int parts) {
            const Job &job = *static_cast<const Job *>(context);
            const auto edge = [&](int part) {
                return int(part == parts ? job.count : job.count * part / parts & -SPAN_ALIGNMENT);
            };
            job.work(edge(part), edge(part + 1));
        }, &job);
    }

    template <class Work>
    static void each(int count, Work work) {
        HOUDINI_INDEPENDENT
        for (int i = 0; i < count; ++i) work(i);
    }

    template <class Work>
    static void once(Work work) { work(); }

    template <class Term, class Join>
    static double reduce(int count, double neutral, Term term, Join join) {
        double lanes[LANES];
        for (double &lane : lanes) lane = neutral;
        int i = 0;
        for (; i + LANES <= count; i += LANES) {
#pragma omp simd
            for (int lane = 0; lane < LANES; ++lane) lanes[lane] = join(lanes[lane], term(i + lane));
        }
        double total = neutral;
        for (; i < count; ++i) total = join(total, term(i));
        for (int lane = 0; lane < LANES / 2; ++lane) lanes[lane] = join(lanes[lane], lanes[lane + LANES / 2]);
        return join(total, join(join(lanes[0], lanes[2]), join(lanes[1], lanes[3])));
    }

    template <class Term>
    static double sum(int count, Term term) {
        return reduce(count, 0, term, [](double a, double b) { return a + b; });
    }

    template <class Term>
    static double least(int count, Term term) {
        return reduce(count, UNBOUNDED, term, [](double a, double b) { return smaller(b, a); });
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

    // Few pass, so a whole block is tested in vector registers before any one of it is looked at.
    template <class Test, class Note>
    static int select(int count, Test test, Note note, int *list) {
        constexpr int BLOCK = 16;
        int listed = 0;
        for (int begin = 0; begin < count; begin += BLOCK) {
            const int end = begin + BLOCK < count ? begin + BLOCK : count;
            if (end - begin == BLOCK) {
                Index any = 0;
#pragma omp simd reduction(| : any)
                for (int i = 0; i < BLOCK; ++i) any |= test(begin + i) ? -1 : 0;
                if (!any) continue;
            }
            for (int i = begin; i < end; ++i) {
                if (!test(i)) continue;
                note(i);
                list[listed++] = i;
            }
        }
        return listed;
    }

    void multiply(const Square &matrix, const double *vector, double *out) {
        share(matrix.extent, 8 * matrix.extent, [=](int begin, int end) {
            for (int row = begin; row < end; ++row) {
                const double *line = matrix.data + row * matrix.stride;
                out[row] = sum(matrix.extent, [=](int i) { return line[i] * vector[i]; });
            }
        });
    }

    void multiply_transposed(const Square &matrix, const double *vector, double *out) {
        share(matrix.extent, 8 * matrix.extent, [=](int begin, int end) {
            const Index stride = matrix.stride;
            double *part = out + begin;
            each(end - begin, [=](int i) { part[i] = 0; });
            int row = 0;
            for (; row + 4 <= matrix.extent; row += 4) {
                const double *line = matrix.data + row * stride + begin;
                const double a = vector[row], b = vector[row + 1], c = vector[row + 2], d = vector[row + 3];
                each(end - begin, [=](int i) {
                    part[i] += a * line[i] + b * line[stride + i] + c * line[2 * stride + i] + d * line[3 * stride + i];
                });
            }
            for (; row < matrix.extent; ++row) {
                const double *line = matrix.data + row * stride + begin, weight = vector[row];
                each(end - begin, [=](int i) { part[i] += weight * line[i]; });
            }
        });
    }

    void subtract_outer(const Square &matrix, const double *left, const double *right) {
        share(matrix.extent, 8 * matrix.extent, [=](int begin, int end) {
            for (int row = begin; row < end; ++row) {
                double *line = matrix.data + row * matrix.stride;
                const double weight = left[row];
                if (weight != 0) each(matrix.extent, [=](int i) { line[i] -= weight * right[i]; });
            }
        });
    }
};

}  // namespace
}  // namespace houdini
