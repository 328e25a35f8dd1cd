// The lines interface: how the pivot loop reaches A.
//
// The active columns make A x, which the rows limit, and the active rows make A'y, which the
// columns limit. One object for each keeps those lines and that product:
//
//   load(slot, index)          line `index` now sits in `slot`
//   entry(slot, position)      one entry of a loaded line
//   start(iterate)                work out the product, once all lines are loaded
//   shortlist(iterate, least_speed, bound)
//                              list every position that may block the direction within `bound`,
//                              with its product and rate in the limited Side, and say how many
//   multiply(iterate, weights, listed, out)
//                              the product of other weights, at the positions of that list at least
//   move(iterate, step)           the values have moved along that direction, or moved on along it
//   mask(position)             it has become active
//   unmask(iterate, slot)         the position in this slot of the limited side has stopped being
//   so
#pragma once

#include "candidates.hpp"

namespace houdini {

// Lists the positions that may block, for a side whose products and rates are all known.
template <bool primal, class Team>
HOUDINI_FUNCTION int list_blocking(Team &team, const Side limited, double delta, double least_speed,
                                   double bound, int *list) {
    bound = smaller(bound, team.least(limited.count, [=](int position) {
        return longest_step_at<primal>(limited, position, delta, least_speed);
    }));
    const auto blocks = [=](int position) {
        return may_block_at<primal>(limited, position, delta, least_speed, bound);
    };
    return team.select(limited.count, blocks, list);
}

template <class Team>
HOUDINI_FUNCTION void move_products(Team &team, const Side limited, double step) {
    team.each(limited.count, [=](int i) { limited.product[i] += step * limited.rate[i]; });
}

// The plain form of that interface, with every product in float64. `Reader` gives load, entry, and
// combine(extent, weights, out), which is the weighted sum of the loaded lines.
template <bool primal, class Reader>
struct ExactLines : Reader {
    template <class Team>
    HOUDINI_METHOD void start(Team &team, const Iterate &iterate) {
        const Side &moving = iterate.moving<primal>();
        this->combine(team, iterate.basis.extent, moving.value, iterate.limited<primal>().rate);
        move(team, iterate, 1);
    }

    template <class Team>
    HOUDINI_METHOD int shortlist(Team &team, const Iterate &iterate, double least_speed,
                                 double bound) {
        const Side &limited = iterate.limited<primal>(), &moving = iterate.moving<primal>();
        this->combine(team, iterate.basis.extent, moving.direction, limited.rate);
        return list_blocking<primal>(team, limited, iterate.delta, least_speed, bound,
                                     iterate.work.shortlist);
    }

    template <class Team>
    HOUDINI_METHOD void multiply(Team &team, const Iterate &iterate, const double *weights, int,
                                 double *out) {
        this->combine(team, iterate.basis.extent, weights, out);
    }

    template <class Team>
    HOUDINI_METHOD void move(Team &team, const Iterate &iterate, double step) {
        move_products(team, iterate.limited<primal>(), step);
    }

    // The NaN in the product is mask enough.
    HOUDINI_METHOD void mask(int) {}
    HOUDINI_METHOD void unmask(const Iterate &, int) {}
};

}  // namespace houdini
