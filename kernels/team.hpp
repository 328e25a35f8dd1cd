// The team interface: all that the pivot loop knows of the machine it runs on.
//
// Every thread of a team runs the same scalar code and reaches the same decisions. Memory that
// threads share is written only inside these calls, each of which ends in a barrier. Between calls
// threads may read it, but the next call must not overwrite what they read unless the call before
// was a reduction or a select:
//
//   each(count, work)                      work(i) for all i, in any order
//   keep(place, record)                    the record, where all threads can read it
//   once(work)                             work() by one thread
//   sum(count, term), least(count, term)   reductions, whose result every thread gets
//   least_of_few(count, term)              the same, where count is mostly 1 or 2
//   first(count, test)                     the least i that passes test(i), or count
//   best(count, choice)                    the winner among the Choices choice(i)
//   select(count, test, list)              list each i that passes test(i); say how many
//   multiply<transposed>(matrix, v, out)   on a Square or an Inverse
//   multiply_magnitudes<transposed>        the same for |matrix| |v|, on a Square
//   subtract_outer, read_line<row>, clear_line<row>, flush       on an Inverse
#pragma once

#include "round.hpp"

namespace houdini {

constexpr double UNBOUNDED = 1.7976931348623157e308;

#ifdef __CUDACC__
HOUDINI_FUNCTION double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }
#else
HOUDINI_FUNCTION double not_a_number() { return __builtin_nan(""); }
#endif

HOUDINI_FUNCTION double smaller(double a, double b) { return a < b ? a : b; }
HOUDINI_FUNCTION double larger(double a, double b) { return a > b ? a : b; }
HOUDINI_FUNCTION double magnitude(double a) { return larger(a, -a); }

// A candidate in a ratio test. The higher score wins, and then the lower code.
struct Choice {
    double score;
    int code;
};

HOUDINI_FUNCTION Choice no_choice() { return {-UNBOUNDED, -1}; }

HOUDINI_FUNCTION Choice better(Choice a, Choice b) {
    return b.score > a.score || (b.score == a.score && b.code < a.code) ? b : a;
}

// The leading extent x extent block of a row-major matrix.
struct Square {
    double *data;
    int extent, stride;
};

// A team may delay the updates of this one, so `stored` is the whole matrix only after a flush.
struct Inverse {
    Square stored;
};

template <bool transposed>
HOUDINI_FUNCTION double &at(const Square &matrix, int row, int column) {
    return transposed ? matrix.data[Index(column) * matrix.stride + row]
                      : matrix.data[Index(row) * matrix.stride + column];
}

}  // namespace houdini
