"""The disk's busy time under each dispatch policy, on the Hadoop trace in virtual time."""

import argparse
import lzma
import math
from pathlib import Path

from benchmarks.replaying import Targets, add_traces_argument, disks, find_trace, print_table, replay, total

FOLLOWS_A_PAPER = True

BASELINES = ("fifo", "deadline", "fair")
POLICIES = {
    **{name: {"policy": name} for name in (*BASELINES, "bid")},
    "bid, order marked": {"policy": "bid", "order": "marked"},
    "bid, read-ahead off": {"policy": "bid", "read_ahead_bytes": 0},
}


def one_pass_seconds(trace: Path) -> float:
    """The `hdd` model's time for a schedule that knows the future: each byte once, in address order."""
    with lzma.open(trace, "rt") if trace.suffix == ".xz" else trace.open() as file:
        ranges = sorted((int(f[7]) * 512, int(f[9]) * 512) for f in map(str.split, file) if f[8:9] == ["+"])
    seconds, head = 0.0, 0
    for offset, length in ranges:
        if offset > head:
            seek_ms = 0.05 + 0.8 + 14.4 * math.sqrt((offset - head) / (512 << 30)) + 4.17
            seconds += min(seek_ms / 1000, (offset - head) / 150e6)
        seconds += max(0, offset + length - max(offset, head)) / 150e6
        head = max(head, offset + length)
    return seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)
    parser.add_argument("--trace", default="hadoop", help="the start of its name")
    parser.add_argument("--depth", type=int, default=128, help="requests in flight (%(default)s)")


def run(args: argparse.Namespace) -> int:
    trace = find_trace(args.traces, args.trace)
    results = {
        name: replay({"disks": disks(1, "512GiB"), "dispatch": dispatch}, trace, "--depth", args.depth)
        for name, dispatch in POLICIES.items()
    }
    busy = {name: total(result, "busy_seconds") for name, result in results.items()}
    best = min(busy[name] for name in BASELINES)
    latencies = ["Mean latency s", "Once sent: mean ms", "p99 ms"]
    print_table(
        ["Policy", "Busy s", "Against best baseline", "Seeks", "GB read", *latencies],
        (
            [
                name,
                f"{busy[name]:.1f}",
                f"{busy[name] / best - 1:+.1%}",
                f"{total(result, 'seeks'):,.0f}",
                f"{total(result, 'bytes_read') / 1e9:.1f}",
                f"{result['latency_ms']['mean'] / 1000:.1f}",
                f"{result['service_ms']['mean']:.0f}",
                f"{result['service_ms']['p99']:,.0f}",
            ]
            for name, result in results.items()
        ),
    )
    floor = one_pass_seconds(trace)
    print(f"One sorted pass, knowing the future, would take {floor:.1f} s ({floor / best - 1:+.1%}).\n")
    saved = 1 - busy["bid"] / best
    targets = Targets()
    targets.check(saved >= 0.28, f"bid is busy {saved:.1%} less than the best baseline, at least 28%")
    return targets.status
