"""Measures a 64 TiB volume on 16 sparse files: creating it, starting it, and idling with a client attached."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

from .servers import MIB, Server, add_folder_argument, bench_in, file_disks, print_head, print_row

TIB = 1 << 40


def cpu_nanoseconds(server: Server) -> int:
    """Finer than the clock ticks of Server.cpu_seconds, but only of the threads that are alive."""
    threads = Path(f"/proc/{server.pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    parser.add_argument(
        "--idle-seconds", type=float, default=20, help="how long to watch it idle (%(default)s)"
    )


def run(args: argparse.Namespace) -> None:
    import nbd  # here, so that other benchmarks run without it

    print_head("Layout", "Create (s)", "Start (s)", "Idle memory (MiB)", "Idle CPU (% of a core)")
    for layout, disk_bytes in (("stripe", 5 * TIB), ("mirror", 9 * TIB), ("pool", 10 * TIB)):
        with bench_in(args.folder) as bench:
            began = time.monotonic()
            config = bench.create_volume(
                volume={"size": 64 * TIB}, layout={"policy": layout}, disks=file_disks(16, disk_bytes)
            )
            created = time.monotonic()
            server = bench.serve(config)
            client = nbd.NBD()
            client.connect_uri(server.uri)
            client.pread(512, 64 * TIB - 512)
            started = time.monotonic()
            time.sleep(1)
            before = cpu_nanoseconds(server)
            time.sleep(args.idle_seconds)
            share = (cpu_nanoseconds(server) - before) / 1e9 / args.idle_seconds
            memory = server.memory_bytes("VmRSS") / MIB
            print_row(
                [
                    layout,
                    f"{created - began:.2f}",
                    f"{started - created:.2f}",
                    f"{memory:.0f}",
                    f"{share * 100:.3f}",
                ]
            )
