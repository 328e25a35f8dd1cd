"""python -m tests.exact COUNT: judge that many tiny problems against exact arithmetic."""

import argparse
import sys
import warnings
from collections import Counter

import joblib

from .trials import DECLINED, FAMILIES, VERDICTS, WRONG, judge

BATCH = 10  # problems that share a matrix and a seed
PART = 100  # seeds


def judge_all(seeds, engine):
    warnings.simplefilter("ignore")
    return [(seed, one) for seed in seeds for one in judge(seed, BATCH, engine=engine, n_jobs=1)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--engine", default="fused")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + -(-arguments.count // BATCH))
    parts = joblib.Parallel(arguments.jobs, return_as="generator")(
        joblib.delayed(judge_all)(seeds[start : start + PART], arguments.engine)
        for start in range(0, len(seeds), PART)
    )
    counts = Counter()
    for part in parts:
        for seed, verdict in part:
            counts[FAMILIES[seed % len(FAMILIES)], verdict] += 1
            counts["all", verdict] += 1
            if verdict in (WRONG, DECLINED):
                print(f"seed {seed}: {verdict}", file=sys.stderr)
    print("| family |", " | ".join(VERDICTS), "|")
    for family in *FAMILIES, "all":
        print(f"| {family} |", " | ".join(f"{counts[family, one]:,}" for one in VERDICTS), "|")
    return int(counts["all", WRONG] > 0)


if __name__ == "__main__":
    sys.exit(main())
