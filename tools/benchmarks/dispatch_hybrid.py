"""bid against bid-hybrid in virtual time: bulk readers beside scattered writers, and the Hadoop trace."""

import argparse
import random
from collections.abc import Iterator

from benchmarks.replaying import (
    GIB,
    KIB,
    MIB,
    Json,
    Request,
    Targets,
    add_traces_argument,
    disks,
    find_trace,
    print_table,
    replay,
)

FOLLOWS_A_PAPER = True

DISKS = [*disks(1, "512GiB"), {"name": "ssd", "size": "8GiB", "model": "ssd", "role": "log", "read_cache_size": 0}]
JUDGED_WRITES = 1000


def mixed_load(writes: int) -> Iterator[Request]:
    """Four clients read 512 MiB each in sequence, while four share the 4 KiB writes."""
    for client in range(4):
        for offset in range(0, 512 * MIB, 128 * KIB):
            yield Request(0, client, "read", client * 100 * GIB + offset, 128 * KIB)
    pick = random.Random(1)
    for index in range(writes):
        yield Request(0, 4 + index % 4, "write", pick.randrange(0, 400 * GIB, 4 * KIB), 4 * KIB)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)


def run(args: argparse.Namespace) -> int:
    rows = []

    def compare(name: str, trace: Json, *options: object) -> float:
        plain, hybrid = (
            replay({"disks": DISKS, "dispatch": {"policy": policy}}, trace, *options)
            for policy in ("bid", "bid-hybrid")
        )
        saved = 1 - hybrid["seconds"] / plain["seconds"]
        times = [f"{result['seconds']:.1f}" for result in (plain, hybrid)]
        seeks = [f"{result['disks'][0]['seeks']:,}" for result in (plain, hybrid)]
        rows.append([name, *times, f"{saved:.1%}", *seeks, f"{hybrid['drain']['seconds']:.1f}"])
        return float(saved)

    saved = {
        writes: compare(f"2 GiB read, {writes:,} writes", list(mixed_load(writes)), "--client-depth", 1)
        for writes in (250, JUDGED_WRITES, 4000)
    }[JUDGED_WRITES]
    compare("Hadoop", find_trace(args.traces, "hadoop"))
    headings = ["Load", "bid s", "bid-hybrid s", "Less time", "bid seeks", "bid-hybrid seeks", "Drain s"]
    print_table(headings, rows)
    targets = Targets()
    targets.check(saved >= 0.23, f"{JUDGED_WRITES:,} writes: {saved:.1%} less time, at least 23%")
    return targets.status
