// Owns the memory and threads with which the CPU runs rounds on one matrix.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <memory>
#include <vector>

#include "engine.hpp"

namespace houdini {

class Workspace {
  public:
    // With `symmetric`, row i and column i are the same line, and are fetched and kept once.
    Workspace(const Engine &engine, Source rows, Source columns, bool symmetric, int threads)
        : engine_(engine), rows_(rows), columns_(columns), symmetric_(symmetric), desks_(threads) {}

    // Threads take whole problems where there are several, and otherwise share one problem's loops.
    // They never fetch at the same time: a user's operator need not be thread-safe.
    void advance(const Round &round) {
        const bool by_problem = round.batch > 1 && rows_.kind != Source::FETCHED;
        Crew crew(int(desks_.size()), by_problem ? Crew::LONG : Crew::BRIEF);
        std::atomic<Index> next{0};
        const auto work = [&](int part) {
            Desk &desk = desks_[part];
            try {
                Crew alone(1, Crew::BRIEF);
                const Task task = prepare(desk, round, by_problem ? alone : crew);
                for (Index problem; (problem = next++) < round.batch;)
                    engine_.advance(task, problem);
            } catch (...) {
                desk.failure = std::current_exception();
            }
        };
        crew.run(by_problem ? int(std::min<Index>(crew.size(), round.batch)) : 1, work);
        for (Desk &desk : desks_) {
            if (desk.failure) std::rethrow_exception(desk.failure);
        }
    }

  private:
    // What each shelf may hold beyond the lines in use.
    static constexpr std::size_t SPARE_BYTES = 4 << 20, FETCHED_SPARE_BYTES = 64 << 20;

    struct alignas(64) CacheLine {
        float numbers[16];
    };

    struct LineMemory {
        std::shared_ptr<Shelf> shelf;
        std::vector<const double *> exact;
        std::vector<const int *> copies;
        std::vector<double> units;
        std::vector<float> weights;
        std::vector<CacheLine> screen;

        LineStore store(Index capacity, Index length, int first_holder) {
            exact.resize(capacity + GROUP);
            copies.resize(capacity + GROUP);
            units.resize(capacity + GROUP);
            weights.resize(capacity + GROUP);
            screen.resize(SCREEN_VECTORS * (stretched(length) + SCREEN_GAP) / 16);
            return {shelf.get(),  first_holder,   exact.data(),          copies.data(),
                    units.data(), weights.data(), screen.front().numbers};
        }
    };

    // One thread's memory. Its shelves carry over from round to round and problem to problem.
    struct Desk {
        LineMemory rows, columns;
        std::vector<double> slots, positions;
        std::vector<int> lists;
        std::exception_ptr failure;
    };

    static std::shared_ptr<Shelf> shelf_for(const Source &source, Index line_count) {
        const bool fetched = source.kind != Source::STRIDED;
        const std::size_t entry_bytes = sizeof(short) + (fetched ? sizeof(double) : 0);
        return std::make_shared<Shelf>(line_count,
                                       sizeof(LineHeader) + entry_bytes * stretched(source.length),
                                       fetched ? FETCHED_SPARE_BYTES : SPARE_BYTES);
    }

    Task prepare(Desk &desk, const Round &round, Crew &crew) const {
        if (!desk.rows.shelf) {
            desk.rows.shelf = shelf_for(rows_, round.m);
            desk.columns.shelf = symmetric_ ? desk.rows.shelf : shelf_for(columns_, round.n);
        }
        desk.slots.resize(SLOT_VECTORS * round.capacity);
        desk.positions.resize(2 * (round.m + round.n));
        desk.lists.resize(round.capacity + std::max(round.m, round.n));
        return {&round,
                rows_,
                columns_,
                desk.rows.store(round.capacity, round.n, 0),
                desk.columns.store(round.capacity, round.m, 1),
                {desk.slots.data(), desk.positions.data(), desk.lists.data()},
                &crew};
    }

    const Engine &engine_;
    Source rows_, columns_;
    bool symmetric_;
    std::vector<Desk> desks_;
};

}  // namespace houdini
