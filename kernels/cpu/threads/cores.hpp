// What the pool needs to know of the system's scheduler. Only Linux tells.
#pragma once

#include <climits>
#include <cstdio>
#include <thread>

#if defined(__linux__) && defined(__GLIBC__)
#define HOUDINI_KNOWS_CORES
#include <pthread.h>
#include <sched.h>
#include <unistd.h>
#endif

namespace houdini {

// Returns how many cores have nothing to run just now.
inline int idle_cores() {
    int idle = INT_MAX;
#ifdef HOUDINI_KNOWS_CORES
    static const int cores = int(sysconf(_SC_NPROCESSORS_ONLN));
    if (std::FILE *load = std::fopen("/proc/loadavg", "re")) {
        int running;
        if (std::fscanf(load, "%*s %*s %*s %d", &running) == 1) idle = cores - running;
        std::fclose(load);
    }
#endif
    return idle;
}

// Keeps a new thread off its parent's core. It may else be queued behind its busy parent for
// milliseconds, with other cores idle.
inline void keep_off_this_core([[maybe_unused]] std::thread &thread) {
#ifdef HOUDINI_KNOWS_CORES
    cpu_set_t cores;
    const int core = sched_getcpu();
    if (core < 0 || sched_getaffinity(0, sizeof cores, &cores) != 0) return;
    CPU_CLR(core, &cores);
    if (CPU_COUNT(&cores) > 0) pthread_setaffinity_np(thread.native_handle(), sizeof cores, &cores);
#endif
}

}  // namespace houdini
