// Included before an unchanged CUDA source, so that a host compiler builds it for the emulator.
#pragma once

#include <cstddef>
#include <cstring>
#include <type_traits>
#include <utility>

namespace emulator {

struct Dimension {
    unsigned x;
};

// These live in scheduler.cpp, out of the sanitizers' sight.
Dimension thread_index();
Dimension block_index();
void barrier();
void fence();
int add_atomically(int *sum, int term);
unsigned long long exchange(unsigned long long bits, int distance);

// Each build defines these with EMULATE.
struct Kernel {
    void (*call)(char *const *arguments);
    int count;
    std::size_t sizes[8];
    bool are_records;
};
extern const Kernel kernel;

template <class... Parameters, std::size_t... i>
void unpack(void (*function)(Parameters...), char *const *arguments, std::index_sequence<i...>) {
    function(*reinterpret_cast<const Parameters *>(arguments[i])...);
}

template <auto function, class... Parameters>
constexpr Kernel describe(void (*)(Parameters...)) {
    return {[](char *const *arguments) {
                unpack(function, arguments, std::index_sequence_for<Parameters...>{});
            },
            sizeof...(Parameters),
            {sizeof(Parameters)...},
            (std::is_class_v<Parameters> && ...)};
}

}  // namespace emulator

// The stand-in for CuPy checks a launch's arguments against the two functions.
#define EMULATE(name)                                                                           \
    const emulator::Kernel emulator::kernel = emulator::describe<houdini::name>(houdini::name); \
    extern "C" int parameter_count() {                                                          \
        return emulator::kernel.are_records ? emulator::kernel.count : -1;                      \
    }                                                                                           \
    extern "C" int parameter_size(int i) { return int(emulator::kernel.sizes[i]); }

#define __CUDACC__
#define __global__
#define __device__
#define __shared__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)
// The declaration of the array becomes that of a function, which gives each block its own.
#define block_memory (*shared_memory())
#define threadIdx emulator::thread_index()
#define blockIdx emulator::block_index()

inline void __syncthreads() { emulator::barrier(); }
inline void __threadfence() { emulator::fence(); }
inline int atomicAdd(int *sum, int term) { return emulator::add_atomically(sum, term); }

inline double __longlong_as_double(long long bits) {
    double number;
    std::memcpy(&number, &bits, sizeof number);
    return number;
}

template <class Number>
Number __shfl_xor_sync(unsigned mask, Number number, int distance) {
    unsigned long long bits = 0;
    std::memcpy(&bits, &number, sizeof number);
    bits = emulator::exchange(bits, mask == 0xffffffffu ? distance : -1);
    std::memcpy(&number, &bits, sizeof number);
    return number;
}
