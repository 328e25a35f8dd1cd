// The fused kernel on CUDA, for one path or a few. The first block to arrive leads a problem
// through the pivot loop, and later ones help with its long loops, as a CPU's threads do.
#include "../homotopy.hpp"
#include "board.cuh"
#include "storage.cuh"

namespace houdini {

constexpr int PARTIAL_SUMS = 256;  // of one section of a sweep: one for each thread
constexpr int BASIS_SECTION = 8;   // lines of the basis: one for each warp
constexpr int SHARED_BASIS = 128;  // the extent from which its products repay a wait
constexpr int BOARD_WORDS = 48;
constexpr int IN_FLIGHT = 16;  // reads, for each thread

struct Sharing {
    Index row_width, column_width;  // the positions in a section of each side: 32 to 256
    Index sections;                 // the most that either side has
    Index *boards;                  // (batch, 48) zero at the launch
    double *nearest;  // (batch, 2 * sections) each section's longest step, and then its first block
    int *blocking;    // (batch, sections) the sections that may block
};

// One long loop, with all that a block needs to do a section of it.
struct Job {
    enum Kind {
        ROWS,
        COLUMNS,
        MULTIPLY,
        MULTIPLY_TRANSPOSED,
        MAGNITUDES,
        MAGNITUDES_TRANSPOSED,
        SUBTRACT
    } kind;
    int width;                       // of a section, in positions or in lines of the basis
    const double *weights, *second;  // the second is their image, or the right factor of an update
    double *out;
    Square matrix;

    // For a sweep:
    int extent, samples;
    const Index *index;
    const double *lines;  // of the problem's own matrix
    Index line_stride, position_stride;
    double ridge;
    double *nearest;  // null if no ratio test is wanted
    double moved;     // the step that the products have yet to take along the old rates
    double delta, least_speed;
    Side limited;
};
static_assert(sizeof(Board<Job>) <= BOARD_WORDS * sizeof(Index));

// One line of a weighted sum.
struct Term {
    Index offset;  // of its first entry
    double weight;
};

// What a leader keeps in shared memory, since it has no registers to spare.
struct Notes {
    double *image, *nearest;  // the problem's own parts of the working memory
    int *blocking;
    Index spent;  // the numbers that it has read itself. Only its first thread writes this
};

// A block's shared memory has its copy of the job, a partial sum and a term for each thread, and
// a leader's notes.
HOUDINI_FUNCTION Job &own_job() { return *reinterpret_cast<Job *>(block_memory + RESERVED); }
HOUDINI_FUNCTION double *partial_sums() { return block_memory + RESERVED + BOARD_WORDS; }
HOUDINI_FUNCTION Term *staged_terms() {
    return reinterpret_cast<Term *>(partial_sums() + PARTIAL_SUMS);
}
HOUDINI_FUNCTION Notes &notes() {
    return *reinterpret_cast<Notes *>(staged_terms() + PARTIAL_SUMS);
}

HOUDINI_FUNCTION int sections_of(int count, int length) { return (count + length - 1) / length; }

// Returns a term of the job's sum. From `end` on it is the last one again, with a weight of zero.
HOUDINI_FUNCTION Term term_at(const Job &job, int number, int end) {
    const int real = number < end ? number : end - 1;
    const double weight = job.samples ? job.second[real] : job.weights[real];
    return {(job.samples ? real : job.index[real]) * job.line_stride, number < end ? weight : 0};
}

// Adds terms to the total in their order, in whole groups. The terms are in shared memory, so no
// read of an entry waits for a read of its index, and a group's reads are all in flight at once.
HOUDINI_FUNCTION double add_terms(double total, const double *entries, const Term *terms,
                                  int count) {
#pragma unroll 1
    for (int first = 0; first < count; first += IN_FLIGHT) {
        double values[IN_FLIGHT];
#pragma unroll
        for (int i = 0; i < IN_FLIGHT; ++i) values[i] = entries[terms[first + i].offset];
#pragma unroll
        for (int i = 0; i < IN_FLIGHT; ++i) total += terms[first + i].weight * values[i];
    }
    return total;
}

// Works out one section of the product with the active lines. Where a section has fewer positions
// than the block has threads, the lines are split into parts. Those are added in a fixed order.
HOUDINI_FUNCTION void sweep(CudaTeam &team, const Job &job, int begin, int span) {
    const int parts = PARTIAL_SUMS / job.width, count = job.samples ? job.samples : job.extent;
    const int length = sections_of(count, parts);  // of a part
    double *sums = partial_sums();
    Term *terms = staged_terms();
    team.each(PARTIAL_SUMS, [&](int item) { sums[item] = 0; });
#pragma unroll 1
    for (int done = 0; done < length; done += job.width) {
        team.each(PARTIAL_SUMS, [&](int item) {
            const int first = item / job.width * length;
            const int end = first + length < count ? first + length : count;
            terms[item] = term_at(job, first + done + item % job.width, end);
        });
        const int staged = length - done < job.width ? length - done : job.width;
        team.each(PARTIAL_SUMS, [&](int item) {
            const int i = item % job.width;
            const double *entries = job.lines + (begin + i) * job.position_stride;
            if (i < span) sums[item] = add_terms(sums[item], entries, terms + item - i, staged);
        });
    }
    team.each(span, [&](int i) {
        const Side &limited = job.limited;
        if (job.moved != 0) limited.product[begin + i] += job.moved * limited.rate[begin + i];
        double total = 0;
        for (int part = 0; part < parts; ++part) total += sums[part * job.width + i];
        job.out[begin + i] = total;
    });
    add_ridge(team, job.ridge, job.index, job.extent, job.weights, begin, begin + span, job.out);
}

// Does a section's share of the ratio test, which finds its longest step, and its first block.
template <bool primal>
HOUDINI_FUNCTION void find_nearest(CudaTeam &team, const Job &job, int section, int begin,
                                   int span) {
    const Side &limited = job.limited;
    const double longest = team.least(span, [&](int i) {
        return longest_step_at<primal>(limited, begin + i, job.delta, job.least_speed);
    });
    const double first = team.least(span, [&](int i) {
        const auto ratio = [&](double side) {
            const Candidate one = position_candidate<primal>(limited, begin + i, side, job.delta);
            return approaches(one, job.least_speed) && one.slack == one.slack
                       ? one.slack / one.speed
                       : UNBOUNDED;
        };
        return smaller(ratio(1), ratio(-1));
    });
    team.once([&] { job.nearest[2 * section] = longest, job.nearest[2 * section + 1] = first; });
}

// Does the lines from `begin` to `end` of a product with the basis or its inverse, or of an update.
HOUDINI_FUNCTION void work_on_basis(CudaTeam &team, const Job &job, int begin, int end) {
    switch (job.kind) {
        case Job::MULTIPLY:
            return team.multiply_part<false>(job.matrix, job.weights, begin, end, job.out);
        case Job::MULTIPLY_TRANSPOSED:
            return team.multiply_part<true>(job.matrix, job.weights, begin, end, job.out);
        case Job::MAGNITUDES:
            return team.magnitudes_part<false>(job.matrix, job.weights, begin, end, job.out);
        case Job::MAGNITUDES_TRANSPOSED:
            return team.magnitudes_part<true>(job.matrix, job.weights, begin, end, job.out);
        default:
            return team.subtract_part(job.matrix, job.weights, job.second, begin, end);
    }
}

// Does one section of the block's own job, and ends in a barrier. The leader and the helpers call
// this one copy. Inlined into the leader's loop, its reads were scheduled one after another.
__device__ __noinline__ void work_on(int section) {
    CudaTeam team;
    const Job &job = own_job();
    const int begin = section * job.width;
    if (job.kind > Job::COLUMNS) {
        const int end = int(smaller(begin + job.width, job.matrix.extent));
        return team.together([&] { work_on_basis(team, job, begin, end); });
    }
    const int span = int(smaller(job.limited.count - begin, job.width));
    sweep(team, job, begin, span);
    if (!job.nearest) return __syncthreads();  // a slow warp may still be reading the job
    if (job.kind == Job::COLUMNS) return find_nearest<true>(team, job, section, begin, span);
    find_nearest<false>(team, job, section, begin, span);
}

// The leader's block, which posts the work on a large basis.
struct LeadingTeam : CudaTeam {
    Leader<Job> leader;

    // Has the job done that `describe` writes. Each of its sections reads `cost` numbers.
    template <class Describe>
    HOUDINI_METHOD void lead(int sections, Index cost, Describe describe) {
        once([&] { describe(own_job()); });
        const int own = leader.lead(*this, own_job(), sections, work_on);
        if (threadIdx.x == 0) notes().spent += cost * own;
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply(const Square &matrix, const double *vector, double *out) {
        on_basis(transposed ? Job::MULTIPLY_TRANSPOSED : Job::MULTIPLY, matrix, vector, {}, out);
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply(const Inverse &matrix, const double *vector, double *out) {
        multiply<transposed>(matrix.stored, vector, out);
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply_magnitudes(const Square &matrix, const double *vector,
                                            double *out) {
        on_basis(transposed ? Job::MAGNITUDES_TRANSPOSED : Job::MAGNITUDES, matrix, vector, {},
                 out);
    }

    HOUDINI_METHOD void subtract_outer(const Inverse &inverse, const double *left,
                                       const double *right) {
        on_basis(Job::SUBTRACT, inverse.stored, left, right, {});
    }

  private:
    // Has a job on the basis done. A small basis is one section, which the leader does without a
    // wait.
    HOUDINI_METHOD void on_basis(Job::Kind kind, const Square &matrix, const double *weights,
                                 const double *second, double *out) {
        const int width = matrix.extent >= SHARED_BASIS ? BASIS_SECTION : SHARED_BASIS;
        lead(sections_of(matrix.extent, width), Index(width) * matrix.extent, [&](Job &job) {
            job.kind = kind, job.width = width, job.matrix = matrix;
            job.weights = weights, job.second = second, job.out = out;
        });
    }
};

// The lines interface, on which the leader reads only the sections that may block.
template <bool primal>
struct SharedLines : DeviceLines<primal> {
    int width;  // of a section of the limited side
    double moved = 0;

    HOUDINI_METHOD void start(LeadingTeam &team, const Iterate &iterate) {
        moved = 0;
        combine(team, iterate, iterate.moving<primal>().value, iterate.limited<primal>().rate,
                nullptr, 0);
        moved = 1;
    }

    HOUDINI_METHOD int shortlist(LeadingTeam &team, const Iterate &iterate, double least_speed,
                                 double bound) {
        const Side &limited = iterate.limited<primal>();
        combine(team, iterate, iterate.moving<primal>().direction, limited.rate, notes().nearest,
                least_speed);
        const double *nearest = notes().nearest;
        int *blocking = notes().blocking;
        const int sections = sections_of(limited.count, width);
        bound = smaller(bound, team.least(sections, [&](int i) { return nearest[2 * i]; }));
        // The 2e-15 covers the rounding of a quotient, beside that which may_block_within allows.
        const int count = team.select(
            sections, [&](int i) { return nearest[2 * i + 1] <= (1 + 2e-15) * bound; }, blocking);
        const auto position_of = [&](int item) {
            return blocking[item / width] * width + item % width;
        };
        int *list = iterate.work.shortlist;
        const int listed = team.select(
            count * width,
            [&](int item) {
                const int position = position_of(item);
                return position < limited.count &&
                       may_block_at<primal>(limited, position, iterate.delta, least_speed, bound);
            },
            list);
        team.each(listed, [&](int i) { list[i] = position_of(list[i]); });
        return listed;
    }

    HOUDINI_METHOD void multiply(LeadingTeam &team, const Iterate &iterate, const double *weights,
                                 int, double *out) {
        combine(team, iterate, weights, out, nullptr, 0);
    }

    // The next sweep takes the step, while it has the products in hand anyway.
    HOUDINI_METHOD void move(LeadingTeam &, const Iterate &, double step) { moved += step; }

    HOUDINI_METHOD void mask(int) {}

    // Its product has just been set, and must not take that step.
    HOUDINI_METHOD void unmask(const Iterate &iterate, int slot) {
        const Side &limited = iterate.limited<primal>();
        limited.rate[limited.index[slot]] = 0;
    }

  private:
    HOUDINI_METHOD void combine(LeadingTeam &team, const Iterate &iterate, const double *weights,
                                double *out, double *tests, double least_speed) {
        const Side &limited = iterate.limited<primal>();
        const Storage &storage = this->storage;
        const int extent = iterate.basis.extent, samples = int(storage.samples);
        if (samples) this->make_image(team, extent, weights, notes().image);
        const Index cost = Index(width) * (samples ? samples : extent);
        team.lead(sections_of(limited.count, width), cost, [&](Job &job) {
            job.kind = primal ? Job::COLUMNS : Job::ROWS, job.width = width;
            job.weights = weights, job.second = notes().image, job.out = out;
            job.extent = extent, job.samples = samples, job.index = this->index;
            job.lines = (primal ? storage.by_columns : storage.by_rows) +
                        this->matrix * storage.matrix_stride;
            job.line_stride = primal ? storage.column_stride : storage.row_stride;
            job.position_stride = primal ? storage.along_columns : storage.along_rows;
            job.ridge = storage.ridge, job.nearest = tests, job.moved = moved;
            job.delta = iterate.delta, job.least_speed = least_speed, job.limited = limited;
        });
        moved = 0;
    }
};

HOUDINI_FUNCTION void lead_problem(const Round &round, const Storage &storage,
                                   const Sharing &sharing, Board<Job> &board, Index problem) {
    LeadingTeam team{{}, {board}};
    const Index slots = problem * round.capacity;
    team.once([&] {
        notes().image = storage.images + problem * storage.samples;
        notes().nearest = sharing.nearest + 2 * problem * sharing.sections;
        notes().blocking = sharing.blocking + problem * sharing.sections;
        notes().spent = 0;
    });
    const int matrix = int(round.matrix[problem]);
    SharedLines<false> rows{{storage, round.rows + slots, matrix}, int(sharing.column_width)};
    SharedLines<true> columns{{storage, round.columns + slots, matrix}, int(sharing.row_width)};
    // The round's length counts on helpers. Without them it ends early, before any watchdog would.
    const auto end_if_late = [&](const Iterate &, Index most) {
        __syncthreads();  // after the first thread's last count
        const bool is_late = notes().spent > storage.budget && most < round.steps;
        return is_late || team.leader.has_given_up ? most : 0;
    };
    advance(team, rows, columns, round, problem, scratch_of(round, storage, problem), end_if_late);
    if (threadIdx.x == 0 && team.leader.has_given_up) round.status[problem] = NUMERICAL_FAILURE;
    team.leader.close();
}

extern "C" __global__ void __launch_bounds__(THREADS, 1)
    advance_shared(const Round round, const Storage storage, const Sharing sharing) {
    for (;;) {
        CudaTeam team;
        const int ticket = for_the_block(team, [&] { return atomicAdd(storage.taken, 1); });
        const Index problem = ticket % round.batch;
        Board<Job> &board = *reinterpret_cast<Board<Job> *>(sharing.boards + problem * BOARD_WORDS);
        if (ticket < round.batch) {
            lead_problem(round, storage, sharing, board, problem);
            continue;
        }
        // Its leader took an earlier ticket, and so is running or has ended.
        return help(team, board, own_job(), work_on);
    }
}

}  // namespace houdini
