// How blocks share one problem's long loops, with no assumption about when any of them runs.
//
// The leader posts a job that is cut into sections. Every block, the leader too, claims sections
// from a counter until none is left. So the leader waits only for blocks that hold a section, which
// are running and wait for nothing. A section's result does not depend on who works it out.
#pragma once

#include "team.cuh"

namespace houdini {

// A look takes about a microsecond. A helper that has seen no work for so long leaves, and a leader
// that has waited so long for one section gives the problem up.
constexpr int MOST_LOOKS = 1 << 19;
constexpr int CLOSED = -(1 << 30);

// The board of one problem. It lies in global memory, and zero at the launch.
template <class Job>
struct Board {
    int unclaimed;  // sections of the job, or at most CLOSED once the leader has ended
    int finished;   // sections that helpers have handed in, less those that were awaited
    Job job;        // written only while no section is out
};

// Returns to all threads what `access` gives the first. The fences pair with those of other blocks,
// and the barriers around them extend that to all threads.
template <class Access>
HOUDINI_FUNCTION int for_the_block(CudaTeam &team, Access access) {
    return team.publish(threadIdx.x == 0 ? access() : 0)[0];
}

// Returns a section, or a negative number, which is at most CLOSED if none will come.
HOUDINI_FUNCTION int claim(CudaTeam &team, int *unclaimed) {
    return for_the_block(team, [=] {
        int left = atomicAdd(unclaimed, 0);
        if (left > 0) left = atomicAdd(unclaimed, -1);
        if (left > 0) __threadfence();  // before the job is read
        return left - 1;
    });
}

// Reports a section as done. It must come after a barrier that follows all of the section's writes.
HOUDINI_FUNCTION void hand_in(int *finished) {
    if (threadIdx.x != 0) return;
    __threadfence();  // after the section is written
    atomicAdd(finished, 1);
}

// Calls work(section) for what it can claim, with the job copied to `own`. Work ends in a barrier.
template <class Job, class Work>
HOUDINI_FUNCTION void help(CudaTeam &team, Board<Job> &board, Job &own, Work work) {
    for (int looks = 0; looks < MOST_LOOKS; ++looks) {
        const int section = claim(team, &board.unclaimed);
        if (section <= CLOSED) return;
        if (section < 0) continue;
        team.once([&] { own = board.job; });
        work(section);
        hand_in(&board.finished);
        looks = 0;
    }
}

template <class Job>
struct Leader {
    Board<Job> &board;
    bool has_given_up = false;  // on a helper, which may still write. The board is then left alone

    // Has all sections done, by others too if there are several, and says how many it did itself.
    template <class Work>
    HOUDINI_METHOD int lead(CudaTeam &team, const Job &job, int sections, Work work) {
        const bool posts = sections > 1 && !has_given_up;
        const int kept = posts ? post(team, job, sections) : sections;
        int own = 0;
#pragma unroll 1
        for (;; ++own) {
            const int section =
                posts && own >= kept ? claim(team, &board.unclaimed) : sections - 1 - own;
            if (section < 0) break;
            work(section);
        }
        if (own < sections) await(team, sections - own);
        return own;
    }

    HOUDINI_METHOD void close() {
        if (threadIdx.x == 0) atomicAdd(&board.unclaimed, CLOSED);
    }

  private:
    // Posts a job, and returns the sections that the leader must keep. Claims that came too late
    // have left the counter below zero. Each one that falls between these two additions puts a top
    // section out of everyone's reach, and the leader keeps those.
    HOUDINI_METHOD int post(CudaTeam &team, const Job &job, int sections) {
        team.once([&] { board.job = job; });
        return for_the_block(team, [&] {
            __threadfence();  // after the job and its inputs are written
            const int seen = atomicAdd(&board.unclaimed, 0);
            return seen - atomicAdd(&board.unclaimed, sections - seen);
        });
    }

    HOUDINI_METHOD void await(CudaTeam &team, int sections) {
        if (threadIdx.x == 0) atomicAdd(&board.finished, -sections);
        const auto look = [&] {
            const bool is_done = atomicAdd(&board.finished, 0) == 0;
            if (is_done) __threadfence();  // before the sections are read
            return int(is_done);
        };
#pragma unroll 1
        for (int looks = 0; !for_the_block(team, look) && !has_given_up; ++looks)
            has_given_up = looks == MOST_LOOKS;
    }
};

}  // namespace houdini
