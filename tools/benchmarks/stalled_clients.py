"""Measures what 64 stalled connections cost 192 busy ones, and the server's peak memory.

Half of the stalled ask for reads and never take the replies; half stop just short of a write's end.
"""

from __future__ import annotations

import argparse
import socket
import struct
from contextlib import ExitStack, suppress

from .servers import GIB, KIB, MIB, Server, add_timing_arguments, bench_in, file_disks, measure, median
from .servers import nbdload, print_head, print_row

BUSY, STALLED = 192, 64
LOADS = {
    "4 KiB random read, depth 8": nbdload("randread", 4 * KIB, 8, BUSY),
    "4 KiB random write, depth 8": nbdload("randwrite", 4 * KIB, 8, BUSY),
    "1 MiB read, depth 2": nbdload("read", MIB, 2, BUSY),
}


def stall(server: Server, number: int) -> socket.socket:
    client = socket.create_connection(("127.0.0.1", server.port))
    client.sendall(struct.pack(">I8sII", 3, b"IHAVEOPT", 1, 0))
    client.recv(18 + 10, socket.MSG_WAITALL)
    writing, length = number % 2, (64 * KIB, MIB, 8 * MIB, 32 * MIB)[number // 2 % 4]
    request = struct.pack(">IHHQQI", 0x25609513, 0, writing, 0, 0, length)
    client.settimeout(0.05)
    with suppress(TimeoutError):  # the server has stopped reading
        client.sendall(request + bytes(length - 1) if writing else request * 1000)
    return client


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)


def run(args: argparse.Namespace) -> None:
    with bench_in(args.folder) as bench:
        server = bench.serve_written(GIB, disks=file_disks(1, 3 * GIB))
        print_head(f"Load on {BUSY} connections", "Alone", f"Beside {STALLED} stalled", "Share kept")
        for name, load in LOADS.items():
            alone, beside = [], []
            for _ in range(args.rounds):
                alone.append(measure(server, load, args.seconds))
                with ExitStack() as stalled:
                    for number in range(STALLED):
                        stalled.enter_context(stall(server, number))
                    beside.append(measure(server, load, args.seconds))
            print_row(
                [name, median(alone), median(beside), f"{median(beside).rate / median(alone).rate:.0%}"]
            )
        print(f"\nPeak memory: {server.memory_bytes('VmHWM') / MIB:.0f} MiB")
