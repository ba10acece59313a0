"""What write intent costs sequential writes, in virtual time on `hdd` models of 1 TB.

A mirror of two disks, which tracks intent, beside one disk, which has no need to without checksums.
"""

import argparse

from benchmarks.replaying import GIB, KIB, MIB, Request, Targets, disks, print_table, replay

TOTAL_BYTES = 8 * GIB


def rate(count: int, length: int, depth: int) -> float:
    writes = (Request(0, 1, "write", offset, length) for offset in range(0, TOTAL_BYTES, length))
    config = {"volume": {"checksums": False}, "disks": disks(count, str(10**12))}
    return TOTAL_BYTES / 1e6 / float(replay(config, writes, "--depth", depth)["seconds"])


def run(_args: argparse.Namespace) -> int:
    rows = []
    worst = 0.0
    for length, depth in [(128 * KIB, 1), (MIB, 8)]:
        alone, mirrored = rate(1, length, depth), rate(2, length, depth)
        worst = max(worst, 1 - mirrored / alone)
        rows.append(
            [
                f"{length // KIB} KiB, depth {depth}",
                f"{alone:.1f}",
                f"{mirrored:.1f}",
                f"{1 - mirrored / alone:.1%}",
            ]
        )
    print_table(["Writes", "One disk (MB/s)", "Mirror (MB/s)", "Cost"], rows)
    targets = Targets()
    targets.check(worst < 0.05, f"intent costs {worst:.1%} at most; the target is under 5%")
    return targets.status
