// The widest vectors of the instruction set that is being built for.
#pragma once

#if defined(__clang__)
#define HOUDINI_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define HOUDINI_INDEPENDENT _Pragma("GCC ivdep")
#endif

namespace houdini {
namespace {

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

typedef double Doubles __attribute__((vector_size(VECTOR_BYTES)));
typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));
typedef int Words __attribute__((vector_size(VECTOR_BYTES)));
typedef unsigned Bits __attribute__((vector_size(VECTOR_BYTES)));
constexpr int DOUBLES = VECTOR_BYTES / sizeof(double), FLOATS = VECTOR_BYTES / sizeof(float);

template <class Vector, class Number>
inline Vector read(const Number *numbers) {
    Vector vector;
    __builtin_memcpy(&vector, numbers, sizeof vector);
    return vector;
}

inline Doubles load(const double *numbers) { return read<Doubles>(numbers); }
inline Floats load(const float *numbers) { return read<Floats>(numbers); }

template <class Number, class Vector>
inline void store(Number *numbers, Vector vector) {
    __builtin_memcpy(numbers, &vector, sizeof vector);
}

// Lane by lane. Where `a` is NaN the result is `b`.
template <class Vector>
inline Vector maximum(Vector a, Vector b) {
    return a > b ? a : b;
}

// Joins the lanes pairwise, halving the vector each time.
template <class Number, int lanes, class Join>
inline Number fold_lanes(const void *numbers, Join join) {
    if constexpr (lanes == 2) {
        Number pair[2];
        __builtin_memcpy(pair, numbers, sizeof pair);
        return join(pair[0], pair[1]);
    } else {
        typedef Number Half __attribute__((vector_size(sizeof(Number) * lanes / 2)));
        Half halves[2];
        __builtin_memcpy(halves, numbers, sizeof halves);
        const Half joined = join(halves[0], halves[1]);
        return fold_lanes<Number, lanes / 2>(&joined, join);
    }
}

inline double total(Doubles vector) {
    return fold_lanes<double, DOUBLES>(&vector, [](auto a, auto b) { return a + b; });
}

inline float peak(Floats vector) {
    return fold_lanes<float, FLOATS>(&vector, [](auto a, auto b) { return maximum(a, b); });
}

}  // namespace
}  // namespace houdini
