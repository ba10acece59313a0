"""Measures how soon a 1 TiB mirror serves again after kill -9, on sparse files and on emulated hard disks.

Each round writes 4 KiB at evenly spaced places all over the volume, in random order, and kills the server
with the last writes in flight. The disks' files are then dropped from the page cache. The clock runs from
the start of `lull serve` until a client has had a read, a write and a flush answered.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import signal
import statistics
import time
from pathlib import Path

from .servers import GIB, KIB, Bench, Server, add_folder_argument, bench_in, file_disks, print_head, print_row

VOLUME_BYTES = 1024 * GIB
BLOCK = b"\xa5" * (4 * KIB)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    parser.add_argument("--places", type=int, default=8192, help="how many places are written (%(default)s)")
    parser.add_argument("--rounds", type=int, default=3, help="crashes for each row (%(default)s)")


def crash_while_writing(server: Server, offsets: list[int]) -> None:
    import nbd  # here, so that other benchmarks run without it

    client = nbd.NBD()
    client.connect_uri(server.uri)
    block = nbd.Buffer.from_bytearray(bytearray(BLOCK))
    for offset in offsets:
        while client.aio_in_flight() >= 64:
            client.poll(-1)
        client.aio_pwrite(block, offset, completion=lambda _error: 1)
    server.end(signal.SIGKILL)


def drop_from_cache(folder: Path) -> None:
    for path in folder.glob("*.img"):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def seconds_until_served(bench: Bench, config: Path, written_offset: int) -> float:
    import nbd

    began = time.monotonic()
    server = bench.serve(config)
    client = nbd.NBD()
    client.connect_uri(server.uri)
    if client.pread(len(BLOCK), written_offset) != BLOCK:
        raise SystemExit(f"the answered write at {written_offset} was lost")
    client.pwrite(BLOCK, written_offset)
    client.flush()
    taken = time.monotonic() - began
    client.shutdown()
    server.end(signal.SIGTERM)
    return taken


def run(args: argparse.Namespace) -> None:
    offsets = [VOLUME_BYTES // args.places // len(BLOCK) * len(BLOCK) * place for place in range(args.places)]
    chance = random.Random(1)
    print_head("Disks at the restart", "Median (s)", "Slowest (s)")
    for title, keys in (("sparse files", {}), ("emulated `hdd`", {"model": "hdd", "emulate": True})):
        with bench_in(args.folder) as bench:
            plain = bench.create_volume(
                volume={"size": VOLUME_BYTES}, layout={"policy": "mirror"}, disks=file_disks(2, 1200 * GIB)
            )
            config = json.loads(plain.read_text())
            config["disks"] = [{**disk, **keys} for disk in config["disks"]]
            timed = plain.with_name("timed.json")
            timed.write_text(json.dumps(config))
            seconds = []
            for _ in range(args.rounds):
                chance.shuffle(offsets)
                crash_while_writing(bench.serve(plain), offsets)
                drop_from_cache(plain.parent)
                seconds.append(seconds_until_served(bench, timed, offsets[0]))
            print_row([title, f"{statistics.median(seconds):.2f}", f"{max(seconds):.2f}"])
