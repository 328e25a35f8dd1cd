"""Plans how one long path uses a GPU: the blocks that share it, and the pivots of a launch."""

Shape = tuple[int, int]

# The first four are as in kernels/cuda/shared.cu.
#: A section of a sweep has at most one position for each thread of a block.
WIDEST_SECTION = 256
#: It has at least one for each thread of a warp, which reads neighbouring entries in one go.
NARROWEST_SECTION = 32
#: The size from which products with the basis are shared, and the lines in a section of one.
SHARED_BASIS, BASIS_SECTION = 128, 8
#: A side is cut into at least this many sections if it can be, which is about a large card's
#: multiprocessors. It is the same on every card, so that the order of the sums is too.
WANTED_SECTIONS = 128

#: The m + n from which helpers repay the waits for them.
SHARED_LINES = 1024
#: The helpers for each problem, with fewer of which the batch kernel is as quick.
LEAST_HELPERS = 3

#: The numbers that one block of the slowest card reads in a tenth of a second. A block of the batch
#: kernel may start a problem just before it has read so many, and then read as many again.
LAUNCH_NUMBERS = 50_000_000
#: A leader ends its launch once it has read this many itself, which is a fifth of a display
#: watchdog's two seconds. So the plan may count on every helper: with fewer, the launch ends early.
LEADER_NUMBERS = 4 * LAUNCH_NUMBERS
#: The numbers that a block could read during the barriers of one pivot.
BARRIER_NUMBERS = 15_000


def section_width(count: int) -> int:
    """Return the positions in one section of a sweep over so many.

    A block splits a narrow section's sum along the active lines, so all its threads still work.
    """
    width = WIDEST_SECTION
    while width > NARROWEST_SECTION and count < WANTED_SECTIONS * width:
        width //= 2
    return width


def sweep_sections(shape: Shape) -> int:
    """Return the number of sections in the sweep that has more of them."""
    return max(-(-count // section_width(count)) for count in shape)


def sharers(shape: Shape, batch: int, capacity: int, processors: int) -> int:
    """Return how many blocks share each problem, or 0 if each block takes whole problems.

    There is a block for each section of a pivot's largest job, as far as the card has room.
    """
    blocks = processors // batch
    if blocks <= LEAST_HELPERS or sum(shape) < SHARED_LINES:
        return 0
    basis_sections = capacity // BASIS_SECTION if capacity >= SHARED_BASIS else 0
    return min(blocks, max(sweep_sections(shape), basis_sections))


def pivots_in_a_launch(numbers: int, blocks: int) -> int:
    """Return how many pivots fit in a launch, if each reads so many numbers.

    `blocks` share each problem, as `sharers` gives them.
    """
    if not blocks:
        return max(1, LAUNCH_NUMBERS // (numbers + BARRIER_NUMBERS))
    # The waits between blocks cost about as much again as the leader's own barriers.
    return max(1, int(LEADER_NUMBERS / (numbers / blocks + 2 * BARRIER_NUMBERS)))
