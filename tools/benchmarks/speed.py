"""Compares lull with nbdkit, qemu-nbd and nbd-server, on the same storage in the same cache mode.

Each serves 1 GiB that has been written. Prints requests a second and, in brackets, microseconds of the
server's CPU for each request: medians of rounds in which the servers take turns.
"""

from __future__ import annotations

import argparse
import json
import os
import signal
import time

from .servers import GIB, KIB, MIB, Bench, Load, Server, add_timing_arguments, bench_in, call, compare, fill
from .servers import free_port, nbdload, print_head, print_row

DISK_BYTES = 3 * GIB  # lull's has room for its metadata and log


def fio(mode: str) -> Load:
    def load(server: Server, seconds: float) -> tuple[int, float]:
        output = call(
            *("fio", "--name=load", "--ioengine=nbd", f"--uri={server.uri}", f"--rw={mode}", "--bs=4k"),
            *("--iodepth=32", "--time_based", f"--runtime={seconds * 1000:.0f}ms", "--output-format=json"),
        )
        job = json.loads(output[output.index("{") :])["jobs"][0][mode.removeprefix("rand")]
        return job["total_ios"], job["runtime"] / 1000

    return load


def nbdcopy(server: Server, _seconds: float) -> tuple[int, float]:
    start = time.monotonic()
    call("nbdcopy", "--no-extents", f"--request-size={256 * KIB}", server.uri, "null:")
    return GIB // (256 * KIB), time.monotonic() - start


LOADS: dict[str, dict[str, Load]] = {
    "nbdload": {
        "4 KiB random read, depth 1": nbdload("randread", 4 * KIB, 1),
        "4 KiB random read, depth 32": nbdload("randread", 4 * KIB, 32),
        "4 KiB random write, depth 32": nbdload("randwrite", 4 * KIB, 32),
        "1 MiB read, depth 8": nbdload("read", MIB, 8),
        "1 MiB write, depth 8": nbdload("write", MIB, 8),
    },
    "tools": {
        "fio, 4 KiB random read, depth 32": fio("randread"),
        "fio, 4 KiB random write, depth 32": fio("randwrite"),
        "nbdcopy, 256 KiB reads": nbdcopy,
    },
}


def qemu_nbd(bench: Bench, path: object, cache: str, aio: str) -> Server:
    port = free_port()
    options = ("--format=raw", f"--cache={cache}", f"--aio={aio}", "--persistent", "--shared=16")
    return bench.start(port, "qemu-nbd", "--bind=127.0.0.1", f"--port={port}", *options, path)


def nbdkit(bench: Bench, path: object, *options: str) -> Server:
    port = free_port()
    return bench.start(port, "nbdkit", "-f", "-i", "127.0.0.1", "-p", port, *options, "file", path)


def nbd_server(bench: Bench, path: object) -> Server:
    port = free_port()
    pid_file = bench.folder / "nbd-server.pid"
    server = bench.start(port, "nbd-server", "-C", "/dev/null", "-p", pid_file, f"127.0.0.1:{port}", path)
    while not pid_file.exists() or not pid_file.read_text():
        time.sleep(0.01)
    server.pid = int(pid_file.read_text())
    bench.stack.callback(os.kill, server.pid, signal.SIGTERM)
    return server


def start_servers(bench: Bench, direct: bool, fill_bytes: int) -> dict[str, Server]:
    """lull first. The peers share one file or device, and lull has another like it."""
    ours: object = bench.sparse_file("lull.img", DISK_BYTES)
    theirs: object = bench.sparse_file("peers.img", GIB)
    if direct:
        ours, theirs = (bench.loop_device(bench.folder / name) for name in ("lull.img", "peers.img"))
    servers = {"lull": bench.serve(bench.create_volume(volume={"size": GIB}, disks=[{"path": str(ours)}]))}
    if direct:
        servers |= {f"qemu-nbd {aio}": qemu_nbd(bench, theirs, "none", aio) for aio in ("native", "io_uring")}
    else:
        servers["nbdkit"] = nbdkit(bench, theirs)
        servers["nbdkit -t 1"] = nbdkit(bench, theirs, "-t", "1")
        servers["qemu-nbd"] = qemu_nbd(bench, theirs, "writeback", "io_uring")
        servers["nbd-server"] = nbd_server(bench, theirs)
    for server in list(servers.values())[:2]:
        fill(server, GIB, fill_bytes)
    return servers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)
    parser.add_argument("--direct", action="store_true", help="direct I/O on loop devices; needs root")
    parser.add_argument("--fill-kib", type=int, default=64, help="of the first writes (%(default)s)")
    parser.add_argument("--client", choices=LOADS, help="only nbdload's loads, or only fio's and nbdcopy's")


def run(args: argparse.Namespace) -> None:
    with bench_in(args.folder) as bench:
        servers = start_servers(bench, args.direct, args.fill_kib * KIB)
        print_head("Load", *servers, "lull / best peer")
        for client in [args.client] if args.client else LOADS:
            for name, load in LOADS[client].items():
                ours, *peers = compare([(server, load) for server in servers.values()], args)
                print_row([name, ours, *peers, f"{ours.rate / max(peer.rate for peer in peers):.2f}"])
