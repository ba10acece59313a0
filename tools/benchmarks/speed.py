"""Compares lull, with and without checksums, with nbdkit and qemu-nbd.

Each serves a cached file of 1 GiB that has been written. Prints requests a second and, in brackets,
microseconds of the server's CPU for each request: medians of rounds in which the servers take turns.
"""

from __future__ import annotations

import argparse
import json
import time
from pathlib import Path

from .servers import GIB, KIB, MIB, Bench, Load, Server, add_timing_arguments, bench_in, call, compare, file_disks
from .servers import fill, free_port, nbdload, print_head, print_row

DISK_BYTES = 3 * GIB  # lull's has room for its metadata and log

# Otherwise glibc gives each large request's buffer back to the kernel, and qemu-nbd faults it in again.
KEEP_FREED_MEMORY = (f"MALLOC_MMAP_THRESHOLD_={32 * MIB}", f"MALLOC_TRIM_THRESHOLD_={GIB}")

# The mode, the size and the depth.
SHAPES = {
    "4 KiB random read, depth 1": ("randread", 4 * KIB, 1),
    "4 KiB random read, depth 32": ("randread", 4 * KIB, 32),
    "4 KiB random write, depth 32": ("randwrite", 4 * KIB, 32),
    "1 MiB read, depth 8": ("read", MIB, 8),
    "1 MiB write, depth 8": ("write", MIB, 8),
}


def fio(mode: str, size_bytes: int, depth: int) -> Load:
    def load(server: Server, seconds: float) -> tuple[int, float]:
        output = call(
            *("fio", "--name=load", "--ioengine=nbd", f"--uri={server.uri}", f"--rw={mode}", f"--bs={size_bytes}"),
            *(f"--iodepth={depth}", "--time_based", f"--runtime={seconds * 1000:.0f}ms", "--output-format=json"),
        )
        job = json.loads(output[output.index("{") :])["jobs"][0][mode.removeprefix("rand")]
        return job["total_ios"], job["runtime"] / 1000

    return load


def nbdcopy(server: Server, _seconds: float) -> tuple[int, float]:
    start = time.monotonic()
    call("nbdcopy", "--no-extents", f"--request-size={256 * KIB}", server.uri, "null:")
    return GIB // (256 * KIB), time.monotonic() - start


LOADS: dict[str, dict[str, Load]] = {
    "nbdload": {name: nbdload(*load) for name, load in SHAPES.items()},
    "fio": {f"fio, {name}": fio(*load) for name, load in SHAPES.items()},
    "nbdcopy": {"nbdcopy, 256 KiB reads": nbdcopy},
}


def qemu_nbd(bench: Bench, path: Path) -> Server:
    port = free_port()
    options = ("--format=raw", "--cache=writeback", "--aio=io_uring", "--persistent", "--shared=16")
    return bench.start(port, "env", *KEEP_FREED_MEMORY, "qemu-nbd", "-b", "127.0.0.1", "-p", port, *options, path)


def nbdkit(bench: Bench, path: Path, *options: str) -> Server:
    port = free_port()
    return bench.start(port, "nbdkit", "-f", "-i", "127.0.0.1", "-p", port, *options, "file", path)


def start_servers(bench: Bench, fill_bytes: int) -> dict[str, Server]:
    """The two lulls first, each with a file of its own. The peers share one."""
    file = bench.sparse_file("peers.img", GIB)
    servers = {
        "lull": bench.serve_written(GIB, fill_bytes, disks=file_disks(1, DISK_BYTES)),
        "No checksums": bench.serve_written(GIB, fill_bytes, checksums=False, disks=file_disks(1, DISK_BYTES)),
        "nbdkit": nbdkit(bench, file),
        "nbdkit -t 1": nbdkit(bench, file, "-t", "1"),
        "qemu-nbd": qemu_nbd(bench, file),
    }
    fill(servers["nbdkit"], GIB, fill_bytes)
    bench.keep_cached(file)
    return servers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)
    parser.add_argument("--fill-kib", type=int, default=64, help="of the first writes (%(default)s)")
    parser.add_argument("--client", choices=LOADS, nargs="+", default=list(LOADS), help="all by default")


def run(args: argparse.Namespace) -> None:
    with bench_in(args.folder) as bench:
        servers = start_servers(bench, args.fill_kib * KIB)
        print_head("Load", *servers, "lull / best peer", "Without checksums")
        for client in args.client:
            for name, load in LOADS[client].items():
                figures = compare([(server, load) for server in servers.values()], args)
                best = max(peer.rate for peer in figures[2:])
                print_row([name, *figures, *(f"{ours.rate / best:.2f}" for ours in figures[:2])])
