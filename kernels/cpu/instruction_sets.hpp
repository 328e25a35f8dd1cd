// Chooses at run time among the builds of the kernel, so that one wheel serves every machine.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "build.hpp"

#ifdef HOUDINI_X86_BUILDS
#include <cpuid.h>
#endif

namespace houdini {

#ifdef HOUDINI_X86_BUILDS
// Returns the widest vectors, in bits, that both the processor and the system support. The
// compiler's own test for that needs a runtime library which clang-cl does not link.
inline int vector_bits() {
    const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 128;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));  // which registers the system saves
    if (!has(saved, 0x06) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2))
        return 128;
    return has(saved, 0xe6) && has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL) ? 512 : 256;
}
#endif

// Returns the builds that this processor can run, fastest first.
inline std::vector<std::pair<std::string, const Build *>> usable_builds() {
    std::vector<std::pair<std::string, const Build *>> builds;
#ifdef HOUDINI_X86_BUILDS
    static const int bits = vector_bits();
    if (bits >= 512) builds.emplace_back("avx512", &avx512_build);
    if (bits >= 256) builds.emplace_back("avx2", &avx2_build);
#endif
    builds.emplace_back("baseline", &baseline_build);
    return builds;
}

}  // namespace houdini
