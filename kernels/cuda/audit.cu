// The certificate's products on CUDA: how far each sparse vector times A strays from its bounds.
// It shares no state with the pivot loop. houdini_accel/_certificate/products.py checks it.
#include "team.cuh"

namespace houdini {

struct Audit {
    Index blocks, count, stored, line_count, length;
    Index samples;  // 0 if `lines` is A, and otherwise the rows of Z in A = Z'Z + ridge * I
    double ridge;
    // The bounds of each owner: all `length` of them, or `listed` ones with zeros elsewhere.
    Index owner_count, bound_width, listed;
    const double *lines;          // (line_count, length)
    const double *values;         // (stored,)
    const int *indices;           // (stored,)
    const int *ends, *owners;     // (count,) where each vector's entries end, and whose it is
    const double *lower, *upper;  // (owner_count, bound_width)
    const Index *bound_rows;      // (owner_count, listed)
    const double *unit;           // (length,)
    double *products;             // (blocks, length)
    double *images;               // (blocks, samples)
    double *worst;                // (count,)
};

extern "C" __global__ void __launch_bounds__(THREADS, 2) worst_excess(const Audit audit) {
    const Index length = audit.length;
    double *product = audit.products + blockIdx.x * length;
    double *image = audit.images + blockIdx.x * audit.samples;
    CudaTeam team;
    for (Index vector = blockIdx.x; vector < audit.count; vector += audit.blocks) {
        const int first = vector ? audit.ends[vector - 1] : 0, end = audit.ends[vector];
        const auto weighted = [&](Index line_stride, Index offset) {
            double total = 0;
            for (int i = first; i < end; ++i)
                total += audit.values[i] * audit.lines[audit.indices[i] * line_stride + offset];
            return total;
        };
        if (audit.samples) {
            team.each(int(audit.samples), [&](int i) { image[i] = weighted(1, i * length); });
        }
        team.each(int(length), [&](int position) {
            double total = audit.samples ? 0 : weighted(length, position);
            for (Index i = 0; i < audit.samples; ++i)
                total += image[i] * audit.lines[i * length + position];
            product[position] = total;
        });

        const Index bounds = audit.owners[vector] * audit.bound_width;
        team.once([&] {
            for (int i = first; audit.samples && i < end; ++i)
                product[audit.indices[i]] += audit.ridge * audit.values[i];
            for (Index i = bounds; i < bounds + audit.listed; ++i)
                product[audit.bound_rows[i]] -= audit.lower[i];
        });
        const double worst = -team.least(int(length), [&](int i) {
            const double above = product[i] - (audit.listed ? 0 : audit.upper[bounds + i]);
            const double below = (audit.listed ? 0 : audit.lower[bounds + i]) - product[i];
            return magnitude(product[i]) < UNBOUNDED ? -larger(above, below) / audit.unit[i]
                                                     : -UNBOUNDED;
        });
        if (threadIdx.x == 0) audit.worst[vector] = worst;
    }
}

}  // namespace houdini
