// What one sweep of the refit is given.
#pragma once

#include "../../round.hpp"

namespace houdini {

// A covariance that is given on the edges of a graph, and is being filled in elsewhere.
struct Completion {
    Index size;
    const double *covariance;          // (size, size)
    const Index *starts, *neighbours;  // the graph, without its diagonal
    double *completed;                 // (size, size)
    double *coefficients;              // of each variable on its neighbours
    double least_pivot;
    double relaxation;        // how far a row moves, as a multiple of the way to its optimum
    double *column, *factor;  // working memory: (size,) and (largest degree + 8) squared
};

}  // namespace houdini
