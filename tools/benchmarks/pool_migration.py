"""Copies moved, time and energy until 12 of a pool's 16 disks sleep, for each placement.

The set-up is that of Kan, Kobayashi and Yokota: 4 hosts, 100,000 extents, 3 copies. Emulated disks.
"""

import argparse

from .driving import drive
from .replaying import MIB, Targets, disks, print_table

FOLLOWS_A_PAPER = True

PAPER_MOVES = {"no-offload": 224_470, "random": 79_280, "avoid-host": 62_350}
OUR_MOST_MOVES = 45_000


def run(_args: argparse.Namespace) -> int:
    results = {}
    for placement in (*PAPER_MOVES, "offload-aware"):
        config = {
            "volume": {"size": 100_000 * MIB, "extent_size": MIB},
            "disks": disks(16, "100GiB"),
            "layout": {"policy": "pool", "copies": 3, "hosts": 4, "placement": placement},
        }
        results[placement] = drive("migration", config, 4)

    print_table(
        [
            "Placement",
            "Copies moved",
            "Paper",
            "Seconds",
            "kJ",
            "Dry run: s",
            "Dry run: kJ",
            "Copies on each awake disk",
        ],
        (
            [
                placement,
                f"{result['moves']:,}",
                f"{PAPER_MOVES[placement]:,}" if placement in PAPER_MOVES else "",
                f"{result['seconds']:,.0f}",
                f"{result['joules'] / 1000:,.0f}",
                f"{result['planned_seconds']:,.0f}",
                f"{result['planned_joules'] / 1000:,.0f}",
                f"{result['least_copies']:,} to {result['most_copies']:,}",
            ]
            for placement, result in results.items()
        ),
    )
    targets = Targets()
    for placement, moves in PAPER_MOVES.items():
        targets.check(
            abs(results[placement]["moves"] / moves - 1) <= 0.1, f"{placement} is within 10% of {moves:,}"
        )
    targets.check(
        results["offload-aware"]["moves"] <= OUR_MOST_MOVES, f"offload-aware moves at most {OUR_MOST_MOVES:,}"
    )
    return targets.status
