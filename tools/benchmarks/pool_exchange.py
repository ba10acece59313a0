"""Spinning time and reads that wait for a spin-up, with and without the popularity exchange.

A synthetic load of photos, shaped as in section 4 of Okoshi, Hasebe and Kato. Emulated disks.
"""

import argparse

from .driving import drive
from .replaying import MIB, Json, Targets, disks, print_table

FOLLOWS_A_PAPER = True

PAPER_PHOTOS_PER_DISK = 163_079
PAPER_BEST_CUT = 0.397
PHOTO_BYTES = 4 * MIB

LIMITS: dict[str, Json] = {
    "none": {},
    "neighbours": {"neighbours": 20},
    "share": {"share": 0.1},
    "both": {"neighbours": 20, "share": 0.1},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--disks", type=int, default=64)
    parser.add_argument("--photos-per-disk", type=int, default=4096, help="about this many; fewer run faster")
    parser.add_argument(
        "--limits", nargs="+", choices=LIMITS, default=list(LIMITS), help="the exchange's limits"
    )
    parser.add_argument("--old-photo-load", type=float, default=1, help="multiplies the reads after hour 200")
    parser.add_argument("--seed", type=int, default=1)


def config(args: argparse.Namespace, limits: Json | None, photos: int | None) -> Json:
    day = 86400 * args.photos_per_disk / PAPER_PHOTOS_PER_DISK
    exchange = (
        {}
        if limits is None
        else {"exchange": {"period_seconds": day, "half_life_seconds": 7 * day, **limits}}
    )
    return {
        "volume": {"extent_size": PHOTO_BYTES, **({"size": photos * PHOTO_BYTES} if photos else {})},
        "disks": disks(args.disks, f"{args.photos_per_disk * PHOTO_BYTES // MIB * 8 // 7}MiB"),
        "layout": {"policy": "pool", "copies": 1, "placement": "fill", **exchange},
        "power": {"policy": "timeout", "idle_seconds": 30},
    }


def cut(result: Json) -> float:
    """Always-on spins a disk only from when it first holds data, so the sleeping reserve earns nothing."""
    return float(1 - result["spinning_seconds"] / result["in_use_seconds"])


def run(args: argparse.Namespace) -> int:
    def photos(limits: Json | None, count: int | None = None) -> Json:
        return drive("photos", config(args, limits, count), args.seed, args.old_photo_load)

    results = {name: photos(LIMITS[name]) for name in args.limits}
    baseline = photos(None, results[args.limits[0]]["photos"])
    print(
        f"{baseline['photos']:,} photos and {baseline['reads']:,} reads in {baseline['seconds'] / 3600:.1f} hours\n"
    )
    print_table(
        [
            "Exchange",
            "Spinning, disk-hours",
            "Cut",
            "Reads that waited",
            "Mean read, ms",
            "Spin-ups",
            "Moves",
            "kWh",
        ],
        (
            [
                name,
                f"{result['spinning_seconds'] / 3600:,.0f}",
                f"{cut(result):.1%}",
                f"{result['slow_reads'] / result['reads']:.1%}",
                f"{1000 * result['read_seconds'] / result['reads']:,.0f}",
                f"{result['spin_ups']:,}",
                f"{result['moves']:,}",
                f"{result['joules'] / 3.6e6:.1f}",
            ]
            for name, result in [
                ("off", baseline),
                *((f"limits: {name}", each) for name, each in results.items()),
            ]
        ),
    )
    targets = Targets()
    for name, result in results.items():
        targets.check(
            cut(result) >= PAPER_BEST_CUT, f"limits {name}: spinning time is cut by {PAPER_BEST_CUT:.1%}"
        )
        beats = all(result[key] < baseline[key] for key in ("spinning_seconds", "slow_reads"))
        targets.check(beats, f"limits {name}: less spinning and fewer waiting reads than with no exchange")
    return targets.status
