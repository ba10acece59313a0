"""A real server's logs: the read rate after a drain, and the memory and start-up time of a full log.

The disks are files with the `hdd` model's delays. It needs about 5 GiB of scratch space.
"""

import argparse
import random
import time

from benchmarks.emulating import Client, EmulatedServer
from benchmarks.replaying import GIB, KIB, MIB, Targets, disks
from benchmarks.servers import add_folder_argument, bench_in

READ_BYTES = GIB // 2
LOG_BYTES = 3 * GIB


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)


def write_scattered(server: EmulatedServer, span_bytes: int, total_bytes: int, length: int) -> None:
    client = Client(server.uri)
    for block in random.Random(1).sample(range(span_bytes // length), total_bytes // length):
        client.send(0, "write", block * length, length)
        client.settle(127)
    client.close()


def read_rate(server: EmulatedServer) -> float:
    client = Client(server.uri)
    start = time.monotonic()
    for offset in range(0, READ_BYTES, MIB):
        client.send(0, "read", offset, MIB)
        client.settle(3)
    client.close()
    return READ_BYTES / 1e6 / (time.monotonic() - start)


def rate_after_drain(folder: str) -> float:
    with bench_in(folder) as bench:
        server = EmulatedServer(bench.folder, {"disks": disks(4, "8GiB"), "layout": {"policy": "rotate"}}, [])
        with server.serving(emulate=False):
            write_scattered(server, READ_BYTES, READ_BYTES, 16 * KIB)
            while any(disk["log_bytes"] for disk in server.get("/disks")):
                time.sleep(0.2)
        with server.serving():
            return read_rate(server)


def full_log(folder: str) -> tuple[int, int, float]:
    """Bytes in the log, bytes of index, and seconds to start after a clean stop."""
    with bench_in(folder) as bench:
        config = {
            "disks": disks(1, "64GiB", log_size="4500MiB"),
            "layout": {"policy": "rotate", "transform": "off"},
        }
        server = EmulatedServer(bench.folder, config, [])
        with server.serving(emulate=False):
            write_scattered(server, 48 * GIB, LOG_BYTES, 4 * KIB)
            status = server.get("/status")
        start = time.monotonic()
        with server.serving():
            return status["disks"][0]["log_bytes"], status["volume"]["index_bytes"], time.monotonic() - start


def run(args: argparse.Namespace) -> int:
    targets = Targets()
    rate = rate_after_drain(args.folder)
    targets.check(
        rate >= 120,
        f"a sequential read after a drain runs at {rate:.0f} MB/s, {rate / 150:.0%} of one disk; the target is 80%",
    )
    logged, index, seconds = full_log(args.folder)
    targets.check(
        logged == LOG_BYTES and index <= 32 * MIB,
        f"{logged / GIB:.2f} GiB of log take {index / MIB:.1f} MiB of index; the target is 32",
    )
    targets.check(seconds < 5, f"it starts in {seconds:.1f} s after a clean stop; the target is 5")
    return targets.status
