// Runs one launch in a process of its own, which a sanitizer needs. Each array gets an allocation
// of exactly its size. Reads the launch from standard input and writes the arrays back.
#include <cstdio>
#include <cstdlib>
#include <vector>

extern "C" long long launch(unsigned blocks, unsigned threads, std::size_t shared_bytes,
                            bool falling, unsigned resident, char *const *arguments);

static long long read_number() {
    long long number;
    if (std::fread(&number, sizeof number, 1, stdin) != 1) std::exit(2);
    return number;
}

int main() {
    const long long blocks = read_number(), threads = read_number(), shared_bytes = read_number();
    const bool falling = read_number();
    const long long resident = read_number();
    std::vector<std::vector<char>> arrays(read_number());
    for (std::vector<char> &array : arrays) {
        array.resize(read_number());
        if (std::fread(array.data(), 1, array.size(), stdin) != array.size()) return 2;
    }
    // A record is its words, each with the array that it is an offset into, or -1.
    std::vector<std::vector<long long>> records(read_number());
    std::vector<char *> arguments;
    for (std::vector<long long> &record : records) {
        record.resize(read_number());
        for (long long &word : record) {
            const long long array = read_number();
            word =
                read_number() + (array < 0 ? 0 : reinterpret_cast<long long>(arrays[array].data()));
        }
        arguments.push_back(reinterpret_cast<char *>(record.data()));
    }
    const long long outcome =
        launch(blocks, threads, shared_bytes, falling, resident, arguments.data());
    std::fwrite(&outcome, sizeof outcome, 1, stdout);
    for (const std::vector<char> &array : arrays)
        std::fwrite(array.data(), 1, array.size(), stdout);
}
