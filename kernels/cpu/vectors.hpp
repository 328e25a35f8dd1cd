// The widest vectors of the instruction set that is being built for.
#pragma once

#ifdef __AVX__
#include <immintrin.h>
#endif

#if defined(__clang__)
#pragma clang diagnostic ignored "-Wpass-failed"  // the hint is no demand: some loops only gather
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

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int REGISTERS = 32;
#else
constexpr int REGISTERS = 16;
#endif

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

// Returns the larger in each lane. Where `a` is NaN the result is `b`.
template <class Vector>
inline Vector maximum(Vector a, Vector b) {
    return a > b ? a : b;
}

template <class Vector>
inline Vector minimum(Vector a, Vector b) {
    return a < b ? a : b;
}

// rough_quotient returns a / b to within QUOTIENT_ERROR, for a b that is not negative.
constexpr double QUOTIENT_ERROR = 0x1p-11;

inline Floats rough_quotient(Floats a, Floats b) {
#if defined(__AVX512F__)
    return a * _mm512_maskz_rcp14_ps(0xffff, b);
#elif defined(__AVX__)
    return a * _mm256_rcp_ps(b);
#else
    return a / b;
#endif
}

// Returns a bit for each lane in which a >= b.
inline unsigned lanes_at_least(Floats a, Floats b) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ);
#elif defined(__AVX__)
    return unsigned(_mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ)));
#else
    const Words bits = (a >= b) & Words{1, 2, 4, 8};
    return unsigned(bits[0] | bits[1] | bits[2] | bits[3]);
#endif
}

// Calls visit(i) in order for each i in [begin, end), which are whole vectors, whose value is at
// least `limit`, or with `below` is less than it or NaN.
template <bool below, class Visit>
inline void scan(const float *values, int begin, int end, float limit, Visit visit) {
    for (int i = begin; i < end; i += FLOATS) {
        unsigned bits =
            lanes_at_least(load(values + i), Floats{} + limit) ^ (below ? (1u << FLOATS) - 1 : 0);
        for (; bits; bits &= bits - 1) visit(i + __builtin_ctz(bits));
    }
}

inline int count_below(const float *values, int end, float limit) {
    Words counts = {};
    for (int i = 0; i < end; i += FLOATS) counts += load(values + i) >= limit;
    int below = end;
    for (int lane = 0; lane < FLOATS; ++lane) below += counts[lane];
    return below;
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

inline float total(Floats vector) {
    return fold_lanes<float, FLOATS>(&vector, [](auto a, auto b) { return a + b; });
}

inline double peak(Doubles vector) {
    return fold_lanes<double, DOUBLES>(&vector, [](auto a, auto b) { return maximum(a, b); });
}

inline float peak(Floats vector) {
    return fold_lanes<float, FLOATS>(&vector, [](auto a, auto b) { return maximum(a, b); });
}

}  // namespace
}  // namespace houdini
