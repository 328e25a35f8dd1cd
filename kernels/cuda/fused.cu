// The fused kernel on CUDA, for a batch. A launch has as many blocks as the card runs at once, and
// each takes one problem after another from a queue.
#include "../homotopy.hpp"
#include "storage.cuh"

namespace houdini {

template <bool primal>
struct DeviceReader : DeviceLines<primal> {
    int length;

    HOUDINI_METHOD void combine(CudaTeam &team, int extent, const double *weights,
                                double *out) const {
        const Storage &storage = this->storage;
        double *image = storage.images + blockIdx.x * storage.samples;
        if (storage.samples) this->make_image(team, extent, weights, image);
        const double *factors = storage.samples ? image : weights;
        team.each(length, [&](int position) {
            out[position] = sum_in_groups<8>(
                storage.samples ? int(storage.samples) : extent, [&](int i) { return factors[i]; },
                [&](int i) { return this->at(storage.samples ? i : this->index[i], position); });
        });
        add_ridge(team, storage.ridge, this->index, extent, weights, 0, length, out);
    }
};

// Two blocks on a multiprocessor hide each other's barriers. That leaves a thread 128 registers.
constexpr int RESIDENT_BLOCKS = IS_SHORT_OF_REGISTERS ? 1 : 2;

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
        const int matrix = int(round.matrix[problem]);
        ExactLines<false, DeviceReader<false>> rows{
            {{storage, round.rows + slots, matrix}, int(round.n)}};
        ExactLines<true, DeviceReader<true>> columns{
            {{storage, round.columns + slots, matrix}, int(round.m)}};
        const Effort effort = advance(team, rows, columns, round, problem,
                                      scratch_of(round, storage, blockIdx.x), NoShortcut{});
        if (threadIdx.x == 0)
            spent += effort.steps * (storage.step_cost + effort.size * (round.m + round.n));
    }
}

}  // namespace houdini
