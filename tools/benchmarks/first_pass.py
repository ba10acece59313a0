"""The first sequential writes to a drive that cannot zero a range, beside a second pass, in virtual time.

They go to the middle of an `hdd` model of 4 TB, where a commit's seeks are of average length.
"""

import argparse

from benchmarks.driving import drive
from benchmarks.replaying import KIB, MIB, Json, disks, print_table

LOADS = [(128 * KIB, 1), (MIB, 1), (MIB, 8), (128 * KIB, 128), (MIB, 32), (MIB, 64)]


def row(length: int, depth: int) -> list[str]:
    def rates(checksums: bool) -> Json:
        config = {"volume": {"checksums": checksums}, "disks": disks(1, str(4 * 10**12))}
        return drive("first-pass", config, length, depth)

    cells = [f"{length // KIB} KiB, depth {depth}"]
    for got in (rates(True), rates(False)):
        cells += [f"{got['first'] / 1e6:.0f}", f"{got['first'] / got['second']:.0%}"]
    return cells


def run(_args: argparse.Namespace) -> None:
    headings = ["Writes", "MB/s", "Of a second pass", "Without checksums: MB/s", "Of a second pass"]
    print_table(headings, (row(*load) for load in LOADS))
