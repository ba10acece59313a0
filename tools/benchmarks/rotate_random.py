"""Random 4 KiB writes with flushes: `rotate` beside `stripe`, in virtual time on four `hdd` models of 1 TB."""

import argparse
import random
from collections.abc import Iterator

from benchmarks.replaying import Json, Request, Targets, disks, print_table, replay

FOLLOWS_A_PAPER = True

DISK_BYTES = 10**12
VOLUME_BYTES = 36 * 10**11


def requests(writes: int, flush_every: int) -> Iterator[Request]:
    rng = random.Random(1)
    for number in range(1, writes + 1):
        yield Request(0, 1, "write", rng.randrange(VOLUME_BYTES // 4096) * 4096, 4096)
        if number % flush_every == 0:
            yield Request(0, 1, "flush", 0, 0)


def seconds(layout: str, writes: int, depth: int, **keys: Json) -> float:
    config = {
        "volume": {"size": VOLUME_BYTES},
        "disks": disks(4, str(DISK_BYTES), **keys),
        "layout": {"policy": layout},
    }
    return float(replay(config, requests(writes, depth), "--depth", depth)["seconds"])


def run(_args: argparse.Namespace) -> int:
    rows = []
    verdicts = []
    for depth, target in [(1, 3), (32, 8)]:
        stripe = 10_000 / seconds("stripe", 10_000, depth)
        roomy = 40_000 / seconds("rotate", 40_000, depth)
        # Small logs are full long before the shorter run ends, so the difference is the steady rate.
        full = 40_000 / (
            seconds("rotate", 80_000, depth, log_size="16MiB")
            - seconds("rotate", 40_000, depth, log_size="16MiB")
        )
        rows.append([depth, f"{stripe:.0f}", f"{roomy:.0f}", f"{roomy / stripe:.1f}", f"{full:.0f}"])
        verdicts.append(
            (roomy >= target * stripe, f"depth {depth}: {roomy / stripe:.1f} times; the target is {target}")
        )
    print_table(
        ["Depth, and writes a flush", "stripe (writes/s)", "rotate", "Times", "rotate, logs full"], rows
    )
    targets = Targets()
    for verdict in verdicts:
        targets.check(*verdict)
    return targets.status
