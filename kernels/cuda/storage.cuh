// What both pivot kernels are handed besides the round: A, and working memory.
#pragma once

#include "../round.hpp"
#include "team.cuh"

namespace houdini {

// What CUDA 12 makes for the newest cards needs many more registers.
#if __CUDA_ARCH__ >= 1000 && __CUDACC_VER_MAJOR__ < 13
constexpr bool IS_SHORT_OF_REGISTERS = true;
#else
constexpr bool IS_SHORT_OF_REGISTERS = false;
#endif

// A working vector whose width is 0 lies in shared memory instead, or is not needed.
struct Storage {
    Index places, slot_width, position_width, list_width, spread_width;
    Index samples;  // 0 if A is held in full, and otherwise the rows of Z in A = Z'Z + ridge * I
    // The strides of each side's lines, and along them. Both sides may read one array.
    Index entries, row_stride, along_rows, column_stride, along_columns;
    Index matrix_stride;  // between the matrices of a stack, on either side
    double ridge;
    // A block takes on no more work once it has read `budget` numbers. A step costs `step_cost` of
    // them, and the active lines.
    Index budget, step_cost;
    const double *by_rows, *by_columns;  // (entries,) the stack of A, or Z
    double *slots;                       // (places, slot_width)
    double *positions;                   // (places, position_width)
    double *spreads;                     // (places, spread_width)
    double *perturbed;                   // (places, n)
    double *images;                      // (places, samples)
    int *lists;                          // (places, list_width)
    Index *spent;                        // (places,) zero at the launch
    int *taken;                          // (1,) the head of the queue, which is zero at the launch
};

HOUDINI_FUNCTION Scratch scratch_of(const Round &round, const Storage &storage, Index place) {
    double *shared = block_memory + RESERVED;
    return {storage.slot_width ? storage.slots + place * storage.slot_width : shared,
            storage.position_width ? storage.positions + place * storage.position_width
                                   : shared + SLOT_VECTORS * round.capacity,
            storage.spreads + place * storage.spread_width, storage.perturbed + place * round.n,
            storage.lists + place * storage.list_width};
}

// Returns a weighted sum, whose terms are added in order. All of a group are asked for first, so
// that they can be in flight.
template <int group, class Weight, class Entry>
HOUDINI_FUNCTION double sum_in_groups(int count, Weight weight, Entry entry) {
    double total = 0;
    int first = 0;
#pragma unroll 1
    for (; first + group <= count; first += group) {
        double entries[group];
#pragma unroll
        for (int i = 0; i < group; ++i) entries[i] = entry(first + i);
#pragma unroll
        for (int i = 0; i < group; ++i) total += weight(first + i) * entries[i];
    }
#pragma unroll 1
    for (; first < count; ++first) total += weight(first) * entry(first);
    return total;
}

// The rows of A if `primal` is false, and otherwise its columns. For Z'Z both are the rows of Z.
template <bool primal>
struct DeviceLines {
    const Storage &storage;
    const Index *index;  // (capacity,) the line in each slot
    int matrix;          // the problem's own

    HOUDINI_METHOD double at(Index line, Index position) const {
        const Index first = matrix * storage.matrix_stride;
        return primal ? storage.by_columns[first + line * storage.column_stride +
                                           position * storage.along_columns]
                      : storage.by_rows[first + line * storage.row_stride +
                                        position * storage.along_rows];
    }

    // Making a line from Z costs as much as making a sum of them, so no line is kept.
    template <class Team>
    HOUDINI_METHOD void load(Team &, int, Index) {}

    HOUDINI_METHOD double entry(int slot, Index position) const {
        if (!storage.samples) return at(index[slot], position);
        const double product = sum_in_groups<1>(
            int(storage.samples), [&](int sample) { return at(sample, index[slot]); },
            [&](int sample) { return at(sample, position); });
        return index[slot] == position ? product + storage.ridge : product;
    }

    // Works out Z times the weights. A free slot holds a valid line and a weight of zero, so no
    // loop branches.
    HOUDINI_METHOD void make_image(CudaTeam &team, int extent, const double *weights,
                                   double *image) const {
        team.each(int(storage.samples), [&](int sample) {
            image[sample] = sum_in_groups<1>(
                extent, [&](int slot) { return weights[slot]; },
                [&](int slot) { return at(sample, index[slot]); });
        });
    }
};

// Adds the ridge's part of the weighted sum of the lines, at the positions from `begin` to `end`.
HOUDINI_FUNCTION void add_ridge(CudaTeam &team, double ridge, const Index *index, int extent,
                                const double *weights, int begin, int end, double *out) {
    if (ridge == 0) return;
    team.each(extent, [&](int slot) {
        if (weights[slot] != 0 && index[slot] >= begin && index[slot] < end)
            out[index[slot]] += ridge * weights[slot];
    });
}

}  // namespace houdini
