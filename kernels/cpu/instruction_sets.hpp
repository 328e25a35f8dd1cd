// Chooses at run time among the builds of the engine, so that one wheel serves every machine.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "engine.hpp"

namespace houdini {

// Those that this processor can run, fastest first.
inline std::vector<std::pair<std::string, const Engine *>> usable_engines() {
    std::vector<std::pair<std::string, const Engine *>> engines;
#ifdef HOUDINI_X86_BUILDS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl")) {
            engines.emplace_back("avx512", &avx512_engine);
        }
        engines.emplace_back("avx2", &avx2_engine);
    }
#endif
    engines.emplace_back("baseline", &baseline_engine);
    return engines;
}

}  // namespace houdini
