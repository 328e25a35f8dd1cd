// The audit of a Gram matrix, which is too costly to form in float64.
//
// A product in float32 has a proved bound on its error, and shows nearly all positions to be within
// their bounds. The others are worked out in float64, from the factor.
#pragma once

#include "../vectors.hpp"
#include "task.hpp"

namespace houdini {
namespace {

// Sums a vector's product from the strip's rows, in float32 and in units of `length`.
inline void sum_rows(const GramAudit &audit, int vector, double length, float *sums) {
    const int width = audit.strip.width;
    for (int i = 0; i < width; ++i) sums[i] = 0;
    const Index end = audit.starts[vector + 1];
    for (Index stored = audit.starts[vector]; stored < end; stored += 4) {
        const float *lines[4];
        float weights[4];
        for (int r = 0; r < 4; ++r) {
            const Index own = stored + r < end ? stored + r : stored;
            const double weight = audit.values[own] * audit.norms[audit.used[audit.rows[own]]];
            lines[r] = audit.strip.entries + Index(audit.rows[own]) * width;
            weights[r] = stored + r < end ? float(weight / length) : 0;
        }
        HOUDINI_INDEPENDENT
        for (int i = 0; i < width; ++i)
            sums[i] += weights[0] * lines[0][i] + weights[1] * lines[1][i] +
                       weights[2] * lines[2][i] + weights[3] * lines[3][i];
    }
}

inline double exact_product(const GramAudit &audit, int vector, Index position) {
    const double *image = audit.images + Index(vector) * audit.samples,
                 *feature = audit.features + position * audit.samples;
    double product = 0;
#pragma omp simd reduction(+ : product)
    for (int i = 0; i < audit.samples; ++i) product += image[i] * feature[i];
    for (Index i = audit.starts[vector]; audit.ridge != 0 && i < audit.starts[vector + 1]; ++i)
        product += audit.used[audit.rows[i]] == position ? audit.ridge * audit.values[i] : 0;
    return product;
}

inline void audit_gram(const GramAudit &audit, int first, int last) {
    const Bounds &bounds = audit.bounds;
    const int left = audit.strip.left, width = audit.strip.width;
    const double *norms = audit.norms + left, *unit = bounds.unit + left;
    alignas(64) float sums[GRAM_STRIP];
    alignas(64) double spread[GRAM_STRIP] = {};
    for (int vector = first; vector < last; ++vector) {
        const Index owner = audit.owners ? audit.owners[vector] : 0;
        const auto spread_bounds = [&](bool clears) {
            for (Index i = bounds.starts[owner]; i < bounds.starts[owner + 1]; ++i) {
                const Index place = bounds.positions[i] - left;
                if (place >= 0 && place < width) spread[place] = clears ? 0 : bounds.lower[i];
            }
        };
        if (bounds.starts) spread_bounds(false);
        const double *lower = bounds.starts ? spread : bounds.lower + owner * audit.length + left,
                     *upper = bounds.starts ? spread : bounds.upper + owner * audit.length + left;

        const Index count = audit.starts[vector + 1] - audit.starts[vector];
        double length = 0;
        for (Index i = audit.starts[vector]; i < audit.starts[vector + 1]; ++i)
            length += __builtin_fabs(audit.values[i]) * audit.norms[audit.used[audit.rows[i]]];
        sum_rows(audit, vector, length, sums);
        // Each term of a sum is rounded at most once for each term, and a few times on its way in.
        const double roundings = double(audit.samples + count + 8) * 0x1p-24;
        const double error = roundings < 0.5 ? roundings / (1 - roundings) : __builtin_inf();
        const double least_speed = audit.worst[vector];
        const auto is_doubtful = [&](int i) {
            const double scale = length * norms[i], product = scale * sums[i];
            return !(maximum(product - upper[i], lower[i] - product) + scale * error <=
                     least_speed * unit[i]);
        };
        for (int begin = 0; begin < width; begin += 32) {
            const int end = begin + 32 < width ? begin + 32 : width;
            Index doubtful = 0;
#pragma omp simd reduction(+ : doubtful)
            for (int i = begin; i < end; ++i) doubtful += is_doubtful(i) ? 1 : 0;
            for (int i = begin; doubtful > 0 && i < end; ++i) {
                if (!is_doubtful(i)) continue;
                const double product = exact_product(audit, vector, left + i);
                const double excess = maximum(product - upper[i], lower[i] - product) / unit[i];
                audit.worst[vector] =
                    0 * product == 0 ? maximum(excess, audit.worst[vector]) : __builtin_inf();
            }
        }
        if (bounds.starts) spread_bounds(true);
    }
}

}  // namespace
}  // namespace houdini
