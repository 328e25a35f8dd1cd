// The array engine's ratio test in one launch, for the primal and the dual update alike.
// houdini_accel/_engines/ratio_test.py says what it computes.
//
// A problem's candidates are cut into tiles, with a block for each. Harris's second pass needs the
// bound from all of them, so the block that finishes last does it, on the few tiles that matter.
#include "../harris.hpp"
#include "team.cuh"

namespace houdini {

struct RatioTest {
    Index batch, codes, tiles, tile_length;
    const double *slack, *speed, *tolerance;  // (batch, codes)
    const double *least_speed, *reach;        // (batch, 1)
    double *bounds, *ratios;                  // (batch, tiles) the least in each tile
    int *arrivals;                            // (batch, 1) zero at the launch
    Index *code;                              // (batch, 1)
    double *step, *pivot;                     // (batch, 1)
};

extern "C" __global__ void __launch_bounds__(THREADS) ratio_test(const RatioTest test) {
    const Index problem = blockIdx.x / test.tiles;
    const int tiles = int(test.tiles), length = int(test.tile_length), codes = int(test.codes);
    const double least_speed = test.least_speed[problem];
    volatile double *bounds = test.bounds + problem * tiles,
                    *ratios = test.ratios + problem * tiles;
    const auto candidate = [&](int code) {
        const Index at = problem * codes + code;
        return Candidate{test.slack[at], test.speed[at], test.tolerance[at], 1};
    };
    const auto span = [&](int tile) {
        return codes - tile * length < length ? codes - tile * length : length;
    };
    CudaTeam team;

    const int own = int(blockIdx.x % tiles);
    double ratio = UNBOUNDED;
    const double own_bound = team.least(span(own), [&](int i) {
        const Candidate one = candidate(own * length + i);
        if (approaches(one, least_speed)) ratio = smaller(one.slack / one.speed, ratio);
        return longest_step(one, least_speed);
    });
    const double own_ratio = team.least(THREADS, [&](int) { return ratio; });
    int arrived = 0;
    if (threadIdx.x == 0) {
        bounds[own] = own_bound, ratios[own] = own_ratio;
        __threadfence();
        arrived = atomicAdd(test.arrivals + problem, 1) + 1;
        __threadfence();
    }
    if (team.publish(arrived)[0] < tiles) return;

    const double bound = team.least(tiles, [&](int tile) { return double(bounds[tile]); });
    Choice winner = no_choice();
    for (int tile = 0; tile < tiles && bound < test.reach[problem]; ++tile) {
        if (!(ratios[tile] <= bound)) continue;
        winner = better(winner, team.best(span(tile), [&](int i) {
            return bid(candidate(tile * length + i), tile * length + i, least_speed, bound);
        }));
    }
    if (threadIdx.x != 0) return;
    const bool blocked = winner.code >= 0;
    test.code[problem] = blocked ? winner.code : codes - 1;
    test.step[problem] = blocked ? step_to(candidate(winner.code)) : 0;
    test.pivot[problem] = blocked ? candidate(winner.code).speed : 1;
}

}  // namespace houdini
