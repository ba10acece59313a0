"""The layout `parity`: speed and energy on six `hdd` models in virtual time, then room and memory on sparse files."""

from __future__ import annotations

import argparse
import json
import random

from .driving import drive
from .power_shelf import joules, keeps_ratings, ssds
from .replaying import GIB, KIB, MIB, Json, Parts, Request, Targets, add_traces_argument, disks, find_trace
from .replaying import print_table, replay
from .servers import LULL, add_folder_argument, bench_in, call, file_disks, fill

DISK_RATE = 150.0  # MB/s, of the model
TB = 10**12


def shelf(ssd_count: int, size: str = "1TB", layout: str = "parity", **keys: Json) -> Json:
    return {"layout": {"policy": layout}, "disks": disks(6, size) + ssds(ssd_count, "240GB"), **keys}


def sequential(op: str, length: int) -> list[Request]:
    return [Request(0, 1, op, offset, MIB) for offset in range(0, length, MIB)]


def spinning(result: Json) -> int:
    """The hard disks that were not asleep for most of the time."""
    return sum(disk["seconds_at"]["high"] > result["seconds"] / 2 for disk in result["disks"][:6])


def speed(_args: argparse.Namespace, targets: Targets) -> None:
    """Each write is an overwrite in a full volume, which is the worst case. Its time includes the final drain."""
    sleeping = {"power": {"policy": "offload"}}
    rows, verdicts = [], []

    def note(work: str, length: float, seconds: float, awake: object, target: float) -> None:
        share = length / 1e6 / seconds / DISK_RATE
        rows.append([work, f"{share * DISK_RATE:.0f}", f"{share:.0%}", awake])
        verdicts.append((share >= target, f"{work}: {share:.1%} of one disk's rate, of {target:.0%}"))

    for work, op, ssd_count, length, target in (
        ("Sequential read", "read", 0, 64 * GIB, 0.95),
        ("Sequential writes, two SSDs", "write", 2, 128 * GIB, 0.45),
        ("Sequential writes, no SSDs", "write", 0, 64 * GIB, 0.25),
    ):
        result = replay(shelf(ssd_count, **sleeping), sequential(op, length), "--depth", 8)
        note(work, length, result["seconds"] + result["drain"]["seconds"], spinning(result), target)
    for work, disk in (("Rebuild of a data disk", "d0"), ("Rebuild of the parity disk", "d5")):
        result = drive("rebuild", shelf(0, "100GB"), disk)
        note(work, result["bytes"], result["seconds"], 6, 0.8)
    print_table(["Work", "MB/s", "Of one disk's rate", "Hard disks spinning"], rows)
    for verdict in verdicts:
        targets.check(*verdict)


def flushed_writes(_args: argparse.Namespace, targets: Targets) -> None:
    rng = random.Random(1)
    offsets = [rng.randrange(2 * TB // (4 * KIB)) * 4 * KIB for _ in range(50_000)]
    requests = [each for at in offsets for each in (Request(0, 1, "write", at, 4 * KIB), Request(0, 1, "flush", 0, 0))]
    results = {layout: replay(shelf(0, layout=layout), requests, "--depth", 1) for layout in ("parity", "mirror")}
    rates = {layout: len(offsets) / result["seconds"] for layout, result in results.items()}
    print_table(
        ["Random 4 KiB writes, each flushed", "Writes a second", "Counting the drain"],
        (
            [f"`{layout}`", f"{rates[layout]:.0f}", f"{len(offsets) / (each['seconds'] + each['drain']['seconds']):.0f}"]
            for layout, each in results.items()
        ),
    )
    targets.check(rates["parity"] > rates["mirror"], "flushed random writes are faster than on a mirror")


def energy(args: argparse.Namespace, targets: Targets) -> None:
    trace = find_trace(args.traces, "msr-rsrch_1")
    config = {"volume": {"size": "180GiB"}, "layout": {"policy": "parity"}, "disks": disks(6, "48GiB")}
    always_on = joules(replay(config, trace))
    result = replay({**config, "disks": config["disks"] + ssds(2, "24GiB"), "power": {"policy": "offload"}}, trace)
    timeout = replay({**config, "power": {"policy": "timeout", "idle_seconds": 900}}, trace)
    saved, plain = (1 - joules(each) / always_on for each in (result, timeout))
    print_table(["rsrch_1's week", "Saved"], [["Two SSDs", f"{saved:.1%}"], ["A 15-minute time-out", f"{plain:.1%}"]])
    targets.check(saved >= 0.82 and keeps_ratings(result), f"{saved:.1%} saved within the ratings, of 82%")


def room(args: argparse.Namespace, targets: Targets) -> None:
    sizes = (8, 12, 4, 8, 4, 2)
    mixed = [{**disk, "size": size * TB} for disk, size in zip(file_disks(len(sizes), TB), sizes)]
    for parities in (1, 2):
        with bench_in(args.folder) as bench:
            config = bench.create_volume(layout={"policy": "parity", "parities": parities}, disks=mixed)
            size = json.loads(call(LULL, "check", config, "--json"))["status"]["volume"]["size"]
        most = sum(sorted(sizes)[:-parities]) * TB
        targets.check(size >= 0.97 * most, f"parities {parities}: {size / TB:.2f} TB, {size / most:.1%} of the most")


def memory(args: argparse.Namespace, targets: Targets) -> None:
    """Every extent has a home. The peak covers a start, and writes that go through the logs to their rows."""
    with bench_in(args.folder) as bench:
        config = bench.create_volume(
            layout={"policy": "parity", "parities": 2}, disks=file_disks(15, 16 * TB)
        )
        settings = json.loads(config.read_text())
        settings["disks"] = [{**disk, "path": str(config.parent / disk["path"])} for disk in settings["disks"]]
        size = drive("fill", settings)["bytes"]
        server = bench.serve(config)
        fill(server, 2 * GIB, MIB)
        peak = server.memory_bytes("VmHWM")
    targets.check(peak < GIB, f"a full volume of {size / TB:.0f} TB serves in {peak / MIB:.0f} MiB, of 1,024 at most")


PARTS = Parts(speed, flushed_writes, energy, room, memory)
run = PARTS.run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)
    add_folder_argument(parser)
    PARTS.add_argument(parser)
