"""python -m houdini_accel {demo, doctor}"""

import argparse
import sys

from ._commands.demo import demo
from ._commands.doctor import doctor


def main(arguments: list[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    parser = argparse.ArgumentParser(prog="python -m houdini_accel")
    commands = parser.add_subparsers(dest="command", required=True)
    show = commands.add_parser("demo", help="solve a built-in instance, and plot its path")
    show.add_argument("--output", default="path.png", help="where to save the plot")
    commands.add_parser("doctor", help="check every backend and engine on this machine")
    chosen = parser.parse_args(arguments)
    return demo(chosen.output) if chosen.command == "demo" else doctor()


if __name__ == "__main__":
    sys.exit(main())
