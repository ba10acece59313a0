"""How many requests a second `lull replay` plays, and whether its output repeats to the byte."""

import argparse
import json
import statistics
import time

from benchmarks.replaying import Targets, add_traces_argument, disks, find_trace, print_table, replay_text

CASES = {
    "financial": ("mirror of 2", {"disks": disks(2, "8GiB", "two-speed")}),
    "hadoop": ("1 disk", {"disks": disks(1, "512GiB")}),
    "msr-web_0": ("mirror of 2, offload", {"disks": disks(2, "64GiB"), "power": {"policy": "offload"}}),
    "websearch": ("stripe of 4", {"disks": disks(4, "64GiB"), "layout": {"policy": "stripe"}}),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)


def run(args: argparse.Namespace) -> int:
    rows, rates, repeats = [], [], True
    for prefix, (volume, config) in CASES.items():
        outputs, times = set(), []
        for _ in range(5):
            start = time.monotonic()
            outputs.add(replay_text(config, find_trace(args.traces, prefix)))
            times.append(time.monotonic() - start)
        repeats &= len(outputs) == 1
        requests = json.loads(outputs.pop())["requests"]
        rates.append(requests / statistics.median(times))
        rows.append([prefix, volume, f"{requests:,}", f"{round(rates[-1], -3):,.0f}"])
    print_table(["Trace", "Volume", "Requests", "Requests a second"], rows)
    targets = Targets()
    targets.check(min(rates) >= 100_000, f"the slowest plays {min(rates):,.0f} a second, at least 100,000")
    targets.check(repeats, "five runs of each give the same bytes")
    return targets.status
