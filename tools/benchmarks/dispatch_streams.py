"""Clients at depth 1 on one slow disk, through lull and through nbdkit, in real time. It needs root.

The disk is a loop device over a FUSE file that delays as the `hdd` model does. lull's config names no model.
"""

import argparse
import itertools
import json
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks import slow_disk
from benchmarks.emulating import Client
from benchmarks.replaying import GIB, KIB, MIB, Targets, print_table
from benchmarks.servers import Bench, add_folder_argument, bench_in, call, free_port

DISK_BYTES = 64 * GIB
# Each sequential client has one. A lone one goes on through more than the others.
REGIONS = [(index * 15 * GIB, (1024 if index == 0 else 384) * MIB) for index in range(4)]
LENGTH = 128 * KIB
SMALL = 4 * KIB


@dataclass(frozen=True)
class Load:
    name: str
    sequential: int = 0
    scattered: int = 0  # clients that read SMALL bytes at random


ONE, FOUR = Load("One sequential reader", sequential=1), Load("Four sequential readers", sequential=4)
MIXED = Load("Four sequential readers and a random one", sequential=4, scattered=1)
LOADS = [ONE, FOUR, MIXED, Load("One random reader", scattered=1)]


@dataclass
class Measured:
    megabytes_per_second: float
    small_ms: list[float]  # in order

    @property
    def p99_ms(self) -> float:
        return self.small_ms[len(self.small_ms) * 99 // 100]

    def __str__(self) -> str:
        parts = [f"{self.megabytes_per_second:.0f} MB/s"] if self.megabytes_per_second else []
        if self.small_ms:
            parts.append(f"{self.small_ms[len(self.small_ms) // 2]:.0f} ms, p99 {self.p99_ms:.0f} ms")
        return "; ".join(parts)


def measure(uri: str, load: Load, seconds: float) -> Measured:
    client = Client(uri, load.sequential + load.scattered)
    latencies: dict[int, list[float]] = {LENGTH: [], SMALL: []}
    start = time.monotonic()

    def send(index: int, length: int, offsets: Iterator[int]) -> None:
        sent = time.monotonic()

        def answered() -> None:
            latencies[length].append((time.monotonic() - sent) * 1000)
            send(index, length, offsets)

        if sent < start + seconds and (offset := next(offsets, None)) is not None:
            client.send(index, "read", offset, length, answered)

    for index, (first, size) in enumerate(REGIONS[: load.sequential]):
        send(index, LENGTH, iter(range(first, first + size, LENGTH)))
    pick = random.Random(1)
    # From the ends of the regions, which the others do not bring into any cache.
    places = (sum(pick.choice(REGIONS)) - pick.randrange(SMALL, 96 * MIB, SMALL) for _ in itertools.count())
    for index in range(load.scattered):
        send(load.sequential + index, SMALL, places)
    client.settle()
    elapsed = time.monotonic() - start
    client.close()
    return Measured(len(latencies[LENGTH]) * LENGTH / elapsed / 1e6, sorted(latencies[SMALL]))


@contextmanager
def slowed(image: Path) -> Iterator[tuple[Bench, str]]:
    """The image as a slow block device, with nothing cached."""
    file = image.with_suffix(".slow")
    file.touch()
    with ExitStack() as stack:
        fuse = stack.enter_context(
            subprocess.Popen([sys.executable, slow_disk.__file__, image, file], stdout=subprocess.PIPE)
        )
        if fuse.stdout is None or not fuse.stdout.readline():
            sys.exit("the slow disk did not start")
        stack.callback(call, "umount", "--lazy", file)
        device = call("losetup", "--find", "--show", "--direct-io=on", file).strip()
        stack.callback(call, "losetup", "--detach", device)
        yield Bench(stack, image.parent), device


def write_volume(bench: Bench, name: str, checksums: bool) -> tuple[Path, Path]:
    """An image with data in the regions, since the rest costs no I/O to read; and its config."""
    image = bench.sparse_file(name, DISK_BYTES)
    config = bench.create_volume(volume={"checksums": checksums}, disks=[{"name": "d", "path": str(image)}])
    with ExitStack() as stack:
        client = Client(Bench(stack, bench.folder).serve(config).uri)
        for first, size in REGIONS:
            for offset in range(first, first + size, 4 * MIB):
                client.send(0, "write", offset, 4 * MIB)
                client.settle(3)
        client.close()
    return image, config


def through_lull(image: Path, config: Path, load: Load, seconds: float) -> Measured:
    with slowed(image) as (bench, device):
        config.write_text(json.dumps({**json.loads(config.read_text()), "disks": [{"name": "d", "path": device}]}))
        return measure(bench.serve(config).uri, load, seconds)


def through_nbdkit(image: Path, load: Load, seconds: float) -> Measured:
    with slowed(image) as (bench, device):
        port = free_port()
        server = bench.start(port, "nbdkit", "-f", "-r", "-i", "127.0.0.1", "-p", port, "file", device)
        return measure(server.uri, load, seconds)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    parser.add_argument("--seconds", type=float, default=10, help="of each load (%(default)s)")


def run(args: argparse.Namespace) -> int:
    results: dict[Load, list[Measured]] = {}
    with bench_in(args.folder) as bench:
        volumes = [write_volume(bench, "summed.img", True), write_volume(bench, "plain.img", False)]
        for load in LOADS:
            seconds = args.seconds if load.sequential else args.seconds / 5
            results[load] = [through_lull(*volume, load, seconds) for volume in volumes]
            results[load].append(through_nbdkit(volumes[0][0], load, seconds))
    print_table(["Load", "lull", "Without checksums", "nbdkit"], ([load.name, *results[load]] for load in LOADS))
    targets = Targets()
    for load, least in ((ONE, 135), (FOUR, 125)):
        rate = results[load][0].megabytes_per_second
        targets.check(rate >= least, f"{load.name}: {rate:.1f} MB/s, at least {least}")
    p99_ms = results[MIXED][0].p99_ms
    targets.check(p99_ms < 150, f"A small read beside four readers: p99 {p99_ms:.0f} ms, under 150")
    return targets.status
