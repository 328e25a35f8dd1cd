// Counts what each block reads of global memory. The kernel is compiled with ThreadSanitizer's
// hooks, and linked with these in place of its run-time library.
//
// A block fetches a sector of 32 bytes once, and again after each of its fences, which empty a
// multiprocessor's cache.
#include <cstdint>
#include <unordered_set>
#include <vector>

#include "cuda_on_host.hpp"

namespace emulator {
extern void (*on_fence)();
}

namespace {
constexpr int SECTOR = 32, MOST_BLOCKS = 128;
std::vector<std::pair<std::uintptr_t, std::uintptr_t>> arrays;
std::unordered_set<std::uintptr_t> cached[MOST_BLOCKS];
long long *fetched;

void count(const void *pointer, std::size_t bytes) {
    static std::size_t last = 0;
    const auto address = reinterpret_cast<std::uintptr_t>(pointer);
    const auto holds = [=](std::size_t i) {
        return address >= arrays[i].first && address < arrays[i].second;
    };
    if (last >= arrays.size() || !holds(last)) {
        std::size_t i = 0;
        while (i < arrays.size() && !holds(i)) ++i;
        if (i == arrays.size()) return;
        last = i;
    }
    const unsigned block = emulator::block_index().x;
    for (auto sector = address / SECTOR; sector <= (address + bytes - 1) / SECTOR; ++sector)
        fetched[block] += SECTOR * cached[block].insert(sector).second;
}
}  // namespace

// `spans` has the start and the end of each array, and `bytes` a count for each block.
extern "C" void count_reads(const std::uintptr_t *spans, int count, long long *bytes) {
    arrays.clear(), fetched = bytes;
    for (int i = 0; i < count; ++i) arrays.emplace_back(spans[2 * i], spans[2 * i + 1]);
    for (auto &sectors : cached) sectors.clear();
    emulator::on_fence = [] { cached[emulator::block_index().x].clear(); };
}

#define HOOKS(bytes)                                                             \
    extern "C" void __tsan_read##bytes(void *address) { count(address, bytes); } \
    extern "C" void __tsan_write##bytes(void *) {}
HOOKS(1)
HOOKS(2)
HOOKS(4) HOOKS(8) HOOKS(16) extern "C" void __tsan_read_range(void *address, std::size_t bytes) {
    count(address, bytes);
}
extern "C" void __tsan_write_range(void *, std::size_t) {}
extern "C" void __tsan_init() {}
extern "C" void __tsan_func_entry(void *) {}
extern "C" void __tsan_func_exit() {}
