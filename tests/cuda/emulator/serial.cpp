// Runs a grid whose blocks have one thread each. It shows no race, and is quick enough for a
// benchmark of the host at full size.
#include "cuda_on_host.hpp"

namespace emulator {
namespace {
unsigned block;
alignas(16) double shared[48 * 1024 / 8];
}  // namespace

Dimension thread_index() { return {0}; }
Dimension block_index() { return {block}; }
void barrier() {}
void fence() {}
int add_atomically(int *sum, int term) { return (*sum += term) - term; }
unsigned long long exchange(unsigned long long bits, int) { return bits; }

extern "C" long long launch(unsigned blocks, unsigned, std::size_t, bool, unsigned,
                            char *const *arguments) {
    for (block = 0; block < blocks; ++block) kernel.call(arguments);
    return 0;
}

}  // namespace emulator

double (*shared_memory()) [] { return reinterpret_cast<double (*)[]>(emulator::shared); }
