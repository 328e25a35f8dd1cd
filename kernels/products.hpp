// Keeps A x and A'y up to date, exactly or within a known blur.
#pragma once

#include "side.hpp"

namespace houdini {

// Throughout, `moving` is the side whose values change, `lines` are its lines of A, and `limited`
// is the side whose product they make.

template <class Team>
HOUDINI_FUNCTION void mask_active(Team &team, const Side &side, int extent) {
    team.each(extent, [=](int slot) {
        if (side.sign[slot] != 0) side.product[side.index[slot]] = not_a_number();
    });
}

template <class Team, class Lines>
HOUDINI_FUNCTION void estimate_product(Team &team, Lines &lines, Side &limited, const Side &moving,
                                       int extent) {
    limited.blur = lines.estimate(team, moving, extent, moving.value, limited.product);
    mask_active(team, limited, extent);
}

// Blur only ever costs time: it lengthens the shortlist. Clear it once that has cost about as much
// as clearing it does.
template <class Team, class Lines>
HOUDINI_FUNCTION void clear_blur(Team &team, Lines &lines, Side &limited, const Side &moving,
                                 int extent) {
    if (4 * limited.false_alarms <= limited.count) return;
    lines.combine(team, moving, extent, moving.value, limited.product);
    mask_active(team, limited, extent);
    limited.blur = 0;
    limited.false_alarms = 0;
}

// Replaces the estimates at one position by float64 values.
template <class Lines>
HOUDINI_FUNCTION void sharpen(const Lines &lines, const Side &limited, const Side &moving,
                              int extent, int position) {
    double product = 0, rate = 0;
    for (int slot = 0; slot < extent; ++slot) {
        if (moving.sign[slot] == 0) continue;
        const double entry = lines.entry(slot, position);
        product += entry * moving.value[slot];
        rate += entry * moving.direction[slot];
    }
    limited.product[position] = product;
    limited.rate[position] = rate;
}

template <class Team>
HOUDINI_FUNCTION void move(Team &team, Side &limited, const Side &moving, int extent, double step) {
    if (step == 0) return;
    double *value = moving.value, *product = limited.product;
    const double *direction = moving.direction, *rate = limited.rate;
    team.each(extent, [=](int slot) { value[slot] += step * direction[slot]; });
    team.each(limited.count, [=](int position) { product[position] += step * rate[position]; });
    limited.blur += step * limited.rate_blur;
}

}  // namespace houdini
