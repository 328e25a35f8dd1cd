import argparse
import os
import platform
from pathlib import Path

from . import (
    certificate,
    compiled,
    fits,
    gpu,
    grids,
    growth,
    guesses,
    headline,
    host,
    inference,
    large,
    loops,
    pursuit,
    sharing,
    small,
    stacks,
    supports,
    table1,
    waits,
)

SUITES = {
    "headline": headline,
    "table1": table1,
    "grids": grids,
    "stacks": stacks,
    "fits": fits,
    "waits": waits,
    "inference": inference,
    "supports": supports,
    "guesses": guesses,
    "large": large,
    "growth": growth,
    "pursuit": pursuit,
    "jax": compiled,
    "gpu": gpu,
    "host": host,
    "sharing": sharing,
    "small": small,
    "loops": loops,
    "certificate": certificate,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    commands = parser.add_subparsers(dest="suite", required=True)
    for name, suite in SUITES.items():
        command = commands.add_parser(name, help=suite.__doc__)
        command.add_argument("--seed", type=int, default=0)
        command.add_argument("--quick", action="store_true", help="fewer or smaller instances")
        if suite in (fits, inference, large):
            command.add_argument("--data", type=Path, help="the folder of public data sets")
    options = vars(parser.parse_args())
    print(f"{platform.platform()}, {os.cpu_count()} cores\n")
    SUITES[options.pop("suite")].run(**options)


if __name__ == "__main__":
    main()
