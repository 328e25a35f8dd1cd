// The fused kernel on CUDA, for one path or a few. The first block to arrive leads a problem
// through the pivot loop, and later ones help with its long loops, as a CPU's threads do.
#include "../homotopy.hpp"
#include "board.cuh"
#include "storage.cuh"

namespace houdini {

constexpr int SECTION = 256;       // positions of a line
constexpr int BASIS_SECTION = 32;  // lines of the basis
constexpr int SHARED_BASIS = 128;  // the extent from which its products repay a wait
constexpr int BASIS_WAITS = 5;     // in a pivot. Only one that refines has more products
constexpr int BOARD_WORDS = 48;
constexpr Index NUMERICAL_FAILURE = 4;
constexpr int IN_FLIGHT = IS_SHORT_OF_REGISTERS ? 8 : 16;  // reads, for each thread

struct Sharing {
    Index sections;   // that the longer side has
    Index *boards;    // (batch, 48) zero at the launch
    double *nearest;  // (batch, 2 * sections) each section's longest step, and then its first block
    int *blocking;    // (batch, sections) the sections that may block
};

struct Job {
    enum Kind { ROWS, COLUMNS, MULTIPLY, MULTIPLY_TRANSPOSED, SUBTRACT } kind;
    int extent;
    const double *weights, *second;  // and their image, or the right factor of an update
    double *out;
    Square matrix;
    // For a product with the lines:
    const Index *index;
    int own_matrix;   // of the stack
    double *nearest;  // null if no ratio test is wanted
    double moved;     // the step that the products have yet to take along the old rates
    double delta, floor;
    Side limited;
};
static_assert(sizeof(Board<Job>) <= BOARD_WORDS * sizeof(Index));

HOUDINI_FUNCTION int sections_of(int count, int length) { return (count + length - 1) / length; }

// One section of the product with the active lines, fused with its share of the ratio test.
template <bool primal>
HOUDINI_FUNCTION void sweep(CudaTeam &team, const Storage &storage, const Job &job, int section) {
    const DeviceLines<primal> lines{storage, job.index, job.own_matrix};
    const Side &limited = job.limited;
    const int begin = section * SECTION, span = int(smaller(limited.count - begin, SECTION));
    team.each(span, [&](int i) {
        if (job.moved != 0) limited.product[begin + i] += job.moved * limited.rate[begin + i];
        job.out[begin + i] = lines.template product_at<IN_FLIGHT>(
            begin + i, job.extent, storage.samples ? job.second : job.weights);
    });
    lines.add_ridge(team, job.extent, job.weights, begin, begin + span, job.out);
    if (!job.nearest) return __syncthreads();  // a slow warp may still be reading the job
    const double longest = team.least(span, [&](int i) {
        return longest_step_at<primal>(limited, begin + i, job.delta, job.floor);
    });
    const double first = team.least(span, [&](int i) {
        const auto ratio = [&](double side) {
            const Candidate one = position_candidate<primal>(limited, begin + i, side, job.delta);
            return approaches(one, job.floor) && one.slack == one.slack ? one.slack / one.speed
                                                                        : UNBOUNDED;
        };
        return smaller(ratio(1), ratio(-1));
    });
    team.once([&] { job.nearest[2 * section] = longest, job.nearest[2 * section + 1] = first; });
}

template <Job::Kind kind>
HOUDINI_FUNCTION void work_on(CudaTeam &team, const Storage &storage, const Job &job, int section) {
    if constexpr (kind <= Job::COLUMNS) {
        sweep<kind == Job::COLUMNS>(team, storage, job, section);
    } else {
        const int begin = section * BASIS_SECTION,
                  end = int(smaller(begin + BASIS_SECTION, job.matrix.extent));
        team.together([&] {
            if (kind == Job::SUBTRACT)
                return team.subtract_part(job.matrix, job.weights, job.second, begin, end);
            team.multiply_part<kind == Job::MULTIPLY_TRANSPOSED>(job.matrix, job.weights, begin,
                                                                 end, job.out);
        });
    }
}

// The leader's block, which posts the work on a large basis.
struct LeadingTeam : CudaTeam {
    const Storage &storage;
    Leader<Job> leader;
    Index spent = 0;      // numbers that it has read itself
    int basis_waits = 0;  // in this pivot

    // `cost` is that of a section.
    template <Job::Kind kind>
    HOUDINI_METHOD void lead(Job job, int sections, Index cost, bool posts) {
        job.kind = kind;
        spent += cost * leader.lead(*this, job, sections, posts, [&](const Job &own, int section) {
            work_on<kind>(*this, storage, own, section);
        });
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply(const Square &matrix, const double *vector, double *out) {
        on_basis<transposed ? Job::MULTIPLY_TRANSPOSED : Job::MULTIPLY>(
            {{}, 0, vector, nullptr, out, matrix});
    }

    template <bool transposed>
    HOUDINI_METHOD void multiply(const Inverse &matrix, const double *vector, double *out) {
        multiply<transposed>(matrix.stored, vector, out);
    }

    HOUDINI_METHOD void subtract_outer(const Inverse &inverse, const double *left,
                                       const double *right) {
        on_basis<Job::SUBTRACT>({{}, 0, left, right, nullptr, inverse.stored});
    }

  private:
    template <Job::Kind kind>
    HOUDINI_METHOD void on_basis(const Job &job) {
        const int extent = job.matrix.extent;
        lead<kind>(job, sections_of(extent, BASIS_SECTION), BASIS_SECTION * extent,
                   extent >= SHARED_BASIS && basis_waits++ < BASIS_WAITS);
    }
};

// The lines interface, on which the leader reads only the sections that may block.
template <bool primal>
struct SharedLines : DeviceLines<primal> {
    double *image, *nearest;
    int *blocking;
    double moved = 0;

    HOUDINI_METHOD void start(LeadingTeam &team, const Walk &walk) {
        moved = 0;
        combine(team, walk, walk.moving<primal>().value, walk.limited<primal>().rate, nullptr, 0);
        moved = 1;
    }

    HOUDINI_METHOD int shortlist(LeadingTeam &team, const Walk &walk, double floor, double bound) {
        const Side &limited = walk.limited<primal>();
        if (primal) team.basis_waits = 0;
        combine(team, walk, walk.moving<primal>().direction, limited.rate, nearest, floor);
        const int sections = sections_of(limited.count, SECTION);
        bound = smaller(bound, team.least(sections, [&](int i) { return nearest[2 * i]; }));
        const int count = team.select(
            sections, [&](int i) { return nearest[2 * i + 1] <= (1 + 2e-15) * bound; }, blocking);
        const auto position_of = [&](int item) {
            return blocking[item / SECTION] * SECTION + item % SECTION;
        };
        int *list = walk.work.shortlist;
        const int listed = team.select(
            count * SECTION,
            [&](int item) {
                const int position = position_of(item);
                return position < limited.count &&
                       may_block_at<primal>(limited, position, walk.delta, floor, bound);
            },
            list);
        team.each(listed, [&](int i) { list[i] = position_of(list[i]); });
        return listed;
    }

    HOUDINI_METHOD void multiply(LeadingTeam &team, const Walk &walk, const double *weights, int,
                                 double *out) {
        combine(team, walk, weights, out, nullptr, 0);
    }

    // The next sweep takes the step, while it has the products in hand anyway.
    HOUDINI_METHOD void move(LeadingTeam &, const Walk &, double step) { moved += step; }

    HOUDINI_METHOD void mask(int) {}

    // Its product has just been set, and must not take that step.
    HOUDINI_METHOD void unmask(const Walk &walk, int slot) {
        const Side &limited = walk.limited<primal>();
        limited.rate[limited.index[slot]] = 0;
    }

  private:
    HOUDINI_METHOD void combine(LeadingTeam &team, const Walk &walk, const double *weights,
                                double *out, double *tests, double floor) {
        const Side &limited = walk.limited<primal>();
        const int extent = walk.basis.extent, samples = int(this->storage.samples);
        if (samples) this->make_image(team, extent, weights, image);
        team.lead<primal ? Job::COLUMNS : Job::ROWS>({{},
                                                      extent,
                                                      weights,
                                                      image,
                                                      out,
                                                      {},
                                                      this->index,
                                                      this->matrix,
                                                      tests,
                                                      moved,
                                                      walk.delta,
                                                      floor,
                                                      limited},
                                                     sections_of(limited.count, SECTION),
                                                     Index(SECTION) * (samples ? samples : extent),
                                                     true);
        moved = 0;
    }
};

HOUDINI_FUNCTION void lead_problem(const Round &round, const Storage &storage,
                                   const Sharing &sharing, Board<Job> &board, Index problem) {
    LeadingTeam team{{}, storage, {board}};
    const Index slots = problem * round.capacity;
    double *image = storage.images + problem * storage.samples,
           *nearest = sharing.nearest + 2 * problem * sharing.sections;
    int *blocking = sharing.blocking + problem * sharing.sections;
    const int matrix = int(round.matrix[problem]);
    SharedLines<false> rows{{storage, round.rows + slots, matrix}, image, nearest, blocking};
    SharedLines<true> columns{{storage, round.columns + slots, matrix}, image, nearest, blocking};
    // The round's length counts on helpers. Without them it ends early, before any watchdog would.
    const auto end_if_late = [&](const Walk &, Index most) {
        const bool is_late = team.spent > storage.budget && most < round.steps;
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
        return help(team, board, [&](const Job &job, int section) {
            switch (job.kind) {
                case Job::ROWS:
                    return work_on<Job::ROWS>(team, storage, job, section);
                case Job::COLUMNS:
                    return work_on<Job::COLUMNS>(team, storage, job, section);
                case Job::MULTIPLY:
                    return work_on<Job::MULTIPLY>(team, storage, job, section);
                case Job::MULTIPLY_TRANSPOSED:
                    return work_on<Job::MULTIPLY_TRANSPOSED>(team, storage, job, section);
                case Job::SUBTRACT:
                    return work_on<Job::SUBTRACT>(team, storage, job, section);
            }
        });
    }
}

}  // namespace houdini
