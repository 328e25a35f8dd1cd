// The fused kernel on CUDA. A launch has as many blocks as the card runs at once, and each takes
// one problem after another from a queue.
#include "../homotopy.hpp"
#include "team.cuh"

namespace houdini {

// A working vector whose width is 0 lies in shared memory instead, or is not needed.
struct Storage {
    Index blocks, slot_width, position_width, list_width, spread_width;
    Index samples;  // 0 if A is held in full, and otherwise the rows of Z in A = Z'Z + ridge * I
    Index row_count, column_count;
    double ridge;
    // A block takes no further problem once it has read `budget` numbers. A step costs `step_cost`
    // of them, and the active lines.
    Index budget, step_cost;
    const double *by_rows;     // (row_count, n) A or Z, which the whole batch shares
    const double *by_columns;  // (column_count, m) A's transpose, to read it coalesced too, or Z
    double *slots;             // (blocks, slot_width)
    double *positions;         // (blocks, position_width)
    double *spreads;           // (blocks, spread_width)
    double *perturbed;         // (blocks, n)
    double *images;            // (blocks, samples)
    int *lists;                // (blocks, list_width)
    Index *spent;              // (blocks,) zero at the launch
    int *taken;                // (1,) the head of the queue, which is zero at the launch
};

// Reads the lines of A, or makes their sums from Z. Those cost as much as one line would, so no
// line is kept.
struct DeviceReader {
    const Storage &storage;
    const double *lines;
    int length;
    const Index *index;  // (capacity,) the line in each slot

    HOUDINI_METHOD void load(CudaTeam &, int, Index) {}

    HOUDINI_METHOD double entry(int slot, Index position) const {
        if (!storage.samples) return at(index[slot], position);
        const double product = sum<1>(storage.samples, [&](int sample) {
            return at(sample, index[slot]) * at(sample, position);
        });
        return index[slot] == position ? product + storage.ridge : product;
    }

    // A free slot holds a valid line and a weight of zero, so the loops have no branch.
    HOUDINI_METHOD void combine(CudaTeam &team, int extent, const double *weights,
                                double *out) const {
        if (!storage.samples) {
            return team.each(length, [&](int position) {
                out[position] = sum<4>(
                    extent, [&](int slot) { return weights[slot] * at(index[slot], position); });
            });
        }
        double *image = storage.images + blockIdx.x * storage.samples;
        team.each(int(storage.samples), [&](int sample) {
            image[sample] =
                sum<1>(extent, [&](int slot) { return weights[slot] * at(sample, index[slot]); });
        });
        team.each(length, [&](int position) {
            out[position] = sum<4>(
                storage.samples, [&](int sample) { return image[sample] * at(sample, position); });
        });
        team.once([&] {
#pragma unroll 1
            for (int slot = 0; slot < extent; ++slot)
                out[index[slot]] += storage.ridge * weights[slot];
        });
    }

  private:
    HOUDINI_METHOD double at(Index line, Index position) const {
        return lines[line * length + position];
    }

    // Unrolling keeps several reads in flight, and costs registers.
    template <int unrolled, class Term>
    HOUDINI_FUNCTION double sum(Index count, Term term) {
        double total = 0;
#pragma unroll unrolled
        for (int i = 0; i < int(count); ++i) total += term(i);
        return total;
    }
};

HOUDINI_FUNCTION Scratch scratch_of(const Round &round, const Storage &storage, Index block) {
    double *shared = block_memory + RESERVED;
    return {storage.slot_width ? storage.slots + block * storage.slot_width : shared,
            storage.position_width ? storage.positions + block * storage.position_width
                                   : shared + SLOT_VECTORS * round.capacity,
            storage.spreads + block * storage.spread_width, storage.perturbed + block * round.n,
            storage.lists + block * storage.list_width};
}

// Two blocks on a multiprocessor hide each other's barriers. That leaves a thread 128 registers,
// which are too few for what CUDA 12 makes for the newest cards.
#if __CUDA_ARCH__ >= 1000 && __CUDACC_VER_MAJOR__ < 13
constexpr int RESIDENT_BLOCKS = 1;
#else
constexpr int RESIDENT_BLOCKS = 2;
#endif

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS)
    advance_round(const Round round, const Storage storage) {
    CudaTeam team;
    Index &spent = storage.spent[blockIdx.x];  // the first thread's alone
    for (;;) {
        int next = 0;
        if (threadIdx.x == 0)
            next = spent < storage.budget ? atomicAdd(storage.taken, 1) : int(round.batch);
        const int problem = team.publish(next)[0];
        if (problem >= round.batch) return;
        const Index slots = problem * round.capacity;
        ExactLines<false, DeviceReader> rows{
            {storage, storage.by_rows, int(round.n), round.rows + slots}};
        ExactLines<true, DeviceReader> columns{
            {storage, storage.by_columns, int(round.m), round.columns + slots}};
        const Effort effort = advance(team, rows, columns, round, problem,
                                      scratch_of(round, storage, blockIdx.x), NoShortcut{});
        if (threadIdx.x == 0)
            spent += effort.steps * (storage.step_cost + effort.size * (round.m + round.n));
    }
}

}  // namespace houdini
