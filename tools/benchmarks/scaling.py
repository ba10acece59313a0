"""Measures how lull's cost for each request changes with layout, TLS, size, disks and connections.

Every volume is on cached files and has been written in full. Prints requests a second and, in brackets,
microseconds of the server's CPU for each request: medians of several rounds.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from .servers import KIB, MIB, Bench, add_timing_arguments, bench_in, call, compare, file_disks, nbdload
from .servers import print_head, print_row

SIZE_BYTES = 512 * MIB
LOADS = {
    "4 KiB random read, 32": ("randread", 4 * KIB, 32),
    "4 KiB random write, 32": ("randwrite", 4 * KIB, 32),
    "1 MiB read, 8": ("read", MIB, 8),
    "1 MiB write, 8": ("write", MIB, 8),
}


def self_signed(bench: Bench) -> dict[str, str]:
    files = {"certificate_file": f"{bench.folder}/cert.pem", "key_file": f"{bench.folder}/key.pem"}
    call(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"),
        *("-out", files["certificate_file"], "-keyout", files["key_file"]),
    )
    return files


def report(
    args: argparse.Namespace,
    name: str,
    layout: str = "stripe",
    disks: int = 1,
    size_bytes: int = SIZE_BYTES,
    connections: Sequence[int] = (1,),
    tls: bool = False,
) -> None:
    with bench_in(args.folder) as bench:
        nbd = {"tls": self_signed(bench)} if tls else {}
        server = bench.serve_written(size_bytes, layout=layout, disks=file_disks(disks, 4 * size_bytes), nbd=nbd)
        for count in connections:
            figures = compare([(server, nbdload(*load, count)) for load in LOADS.values()], args)
            print_row([name if count == 1 else f"{count} connections", *figures])


GROUPS: dict[str, dict[str, dict[str, Any]]] = {
    "connections": {"`stripe`, 1 disk": {"connections": (1, 16, 160)}, "TLS": {"tls": True}},
    "growth": {"10 disks": {"disks": 10}, "10 times the size": {"size_bytes": 10 * SIZE_BYTES}},
    "layouts": {
        "`mirror`, 2 disks": {"layout": "mirror", "disks": 2},
        "`rotate`, 4 disks": {"layout": "rotate", "disks": 4},
        "`pool`, 4 disks": {"layout": "pool", "disks": 4},
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_arguments(parser)
    parser.add_argument("--only", choices=GROUPS, help="one group of rows")


def run(args: argparse.Namespace) -> None:
    print_head("Volume", *LOADS)
    for group in [args.only] if args.only else GROUPS:
        for name, variant in GROUPS[group].items():
            report(args, name, **variant)
