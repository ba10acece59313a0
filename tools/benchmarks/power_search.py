"""The two-speed policies on the read-only WebSearch trace, where a log cannot help."""

import argparse

from benchmarks.power_logstore import HEADINGS, POLICIES, mirror, rows, saving
from benchmarks.replaying import Targets, add_traces_argument, find_trace, print_table, replay

FOLLOWS_A_PAPER = True

# From the trace as recorded down to where both disks idle at low speed.
SPEEDS = (1, 0.6, 0.3, 0.2, 0.15, 0.13, 0.1, 0.05)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)


def run(args: argparse.Namespace) -> int:
    trace = find_trace(args.traces, "websearch")
    runs = {
        speed: {policy: replay(mirror("128GiB", policy), trace, "--speed", speed) for policy in POLICIES}
        for speed in SPEEDS
    }
    print_table(HEADINGS, [row for speed, results in runs.items() for row in rows(speed, results)])

    targets = Targets()
    for speed, results in runs.items():
        saved = saving(results["logstore"], results["two-speed"])
        targets.check(saved >= 0, f"speed {speed}: logstore uses {saved:.1%} less than two-speed")
    return targets.status
