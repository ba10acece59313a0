"""How much the background transform lengthens ingest: `rotate` beside a log over a stripe.

The load of the Workload Shifting paper, in virtual time on `hdd` models of 1 TB: synchronous writes of 100 KB,
one at a time, scattered over the volume, with logs sealed at 5 MB.
"""

import argparse
import random

from benchmarks.replaying import Json, Request, Targets, disks, print_table, replay

FOLLOWS_A_PAPER = True

WRITE_BYTES = 100_352  # 100 KB in whole sectors
DISK_BYTES = 10**12
SEAL_BYTES = 5 * 10**6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--disks", type=int, nargs="+", default=[4, 6, 8, 10])
    parser.add_argument("--gigabytes", type=float, default=2)


def ingest(count: int, total_bytes: float, layout: Json) -> Json:
    size = count * DISK_BYTES * 9 // 10
    rng = random.Random(1)
    offsets = (
        rng.randrange((size - WRITE_BYTES) // 512) * 512 for _ in range(int(total_bytes // WRITE_BYTES) + 1)
    )
    config = {
        "volume": {"size": size},
        "disks": disks(count, str(DISK_BYTES)),
        "layout": {**layout, "seal_bytes": SEAL_BYTES},
    }
    return replay(
        config, (Request(0, 1, "write-fua", offset, WRITE_BYTES) for offset in offsets), "--depth", 1
    )


def run(args: argparse.Namespace) -> int:
    rows = []
    targets = Targets()
    verdicts = []
    for count in args.disks:
        for name, base, transform in [
            ("rotate", {"policy": "rotate"}, "enhanced"),
            ("log over stripe", {"policy": "stripe", "log": True}, "on"),
        ]:
            alone = ingest(count, args.gigabytes * 1e9, {**base, "transform": "off"})
            both = ingest(count, args.gigabytes * 1e9, {**base, "transform": transform})
            longer = both["seconds"] / alone["seconds"] - 1
            left = both["drain"]["seconds"]
            joules = both["energy_joules"] + both["drain"]["energy_joules"]
            rows.append(
                [
                    name,
                    count,
                    f"{alone['seconds']:.1f}",
                    f"{both['seconds']:.1f}",
                    f"{longer:.1%}",
                    f"{left:.1f}",
                    f"{joules:.0f}",
                ]
            )
            if name == "rotate" and count == 4:
                verdicts.append(
                    (longer <= 0.027, f"ingest is {longer:.1%} longer; the target is 2.7% at most")
                )
                verdicts.append(
                    (left <= 0.05 * both["seconds"], f"the transform keeps up: {left:.1f} s of it are left")
                )
    print_table(
        ["Layout", "Disks", "Ingest alone (s)", "With transform (s)", "Longer", "Left (s)", "Energy (J)"],
        rows,
    )
    for verdict in verdicts:
        targets.check(*verdict)
    return targets.status
