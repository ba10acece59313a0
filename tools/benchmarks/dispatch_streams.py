"""Sequential and random clients at depth 1 on one emulated hard disk, over NBD with direct I/O."""

import argparse
import itertools
import random
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.emulating import Client, EmulatedServer
from benchmarks.replaying import GIB, KIB, Targets, disks, print_table
from benchmarks.servers import add_folder_argument

FOLLOWS_A_PAPER = True

REGIONS = [(index * 16 * GIB, GIB) for index in range(4)]


@dataclass(frozen=True)
class Load:
    op: str
    clients: int = 1
    shared: bool = False
    scattered: bool = False

    @property
    def length(self) -> int:
        return 4 * KIB if self.scattered else 128 * KIB

    def offsets(self, client: int) -> Iterator[int]:
        if not self.scattered:
            start, size = REGIONS[client]
            return itertools.cycle(range(start, start + size, self.length))
        pick = random.Random(client)
        return (pick.choice(REGIONS)[0] + pick.randrange(0, GIB, self.length) for _ in itertools.count())

    def __str__(self) -> str:
        who = f"{self.clients} {'random' if self.scattered else 'sequential'} {self.op.removesuffix('e')}er"
        return who + ("s" if self.clients > 1 else "") + (", one connection" if self.shared else "")


@dataclass
class Measured:
    megabytes_per_second: float
    off_share: float  # how far the most unequal client is from an equal share
    p99_ms: float
    longest_ms: float


def measure(uri: str, load: Load, seconds: float) -> Measured:
    client = Client(uri, 1 if load.shared else load.clients)
    latencies: list[list[float]] = [[] for _ in range(load.clients)]
    start = time.monotonic()

    def send(index: int, offsets: Iterator[int]) -> None:
        sent = time.monotonic()

        def answered() -> None:
            latencies[index].append(time.monotonic() - sent)
            send(index, offsets)

        if sent < start + seconds:
            client.send(index, load.op, next(offsets), load.length, answered)

    for index in range(load.clients):
        send(index, load.offsets(index))
    client.settle()
    elapsed = time.monotonic() - start
    client.close()
    every = sorted(itertools.chain(*latencies))
    return Measured(
        len(every) * load.length / elapsed / 1e6,
        max(abs(len(own) * load.clients / len(every) - 1) for own in latencies),
        every[len(every) * 99 // 100] * 1000,
        every[-1] * 1000,
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    parser.add_argument("--seconds", type=float, default=10, help="of each load of four under bid")


def run(args: argparse.Namespace) -> int:
    lone = [Load(op, scattered=scattered) for scattered in (False, True) for op in ("read", "write")]
    crowds = [Load(op, 4, shared) for op in ("read", "write") for shared in (False, True)]
    fifo: dict[Load, Measured] = {}
    bid: dict[Load, Measured] = {}
    with tempfile.TemporaryDirectory(prefix="lull-bench-", dir=args.folder) as folder:
        server = EmulatedServer(Path(folder), {"disks": disks(1, "64GiB")}, REGIONS)
        for load in lone + crowds:
            for policy, results in (("fifo", fifo), ("bid", bid)):
                share = 1 if policy == "bid" and load in crowds else 0.3
                with server.serving(dispatch={"policy": policy}):
                    results[load] = measure(server.uri, load, args.seconds * share)

    def of_alone(load: Load) -> float:
        return bid[load].megabytes_per_second / bid[Load(load.op)].megabytes_per_second

    def row(load: Load) -> list[object]:
        got = bid[load]
        crowd = [f"{of_alone(load):.0%}", f"{got.off_share:.0%}"] if load in crowds else ["", ""]
        rates = [f"{results[load].megabytes_per_second:.4g}" for results in (fifo, bid)]
        return [load, *rates, *crowd, f"{got.p99_ms:.1f}", f"{got.longest_ms:.0f}"]

    headings = ["Load", "fifo MB/s", "bid MB/s", "Of one alone", "Off equal share", "p99 ms", "Longest ms"]
    print_table(headings, map(row, lone + crowds))
    targets = Targets()
    for load in lone:
        ratio = bid[load].megabytes_per_second / fifo[load].megabytes_per_second
        targets.check(ratio >= 0.95, f"{load}: {ratio:.1%} of fifo, at least 95%")
    for load in crowds:
        least = 0.85 if load.op == "read" else 0.70
        ratio = of_alone(load)
        targets.check(ratio >= least, f"{load}: {ratio:.1%} of one alone, at least {least:.0%}")
        if load.op == "read":
            fair = bid[load].off_share <= 0.2 and bid[load].p99_ms < 600
            targets.check(fair, f"{load}: within 20% of an equal share, and p99 under 600 ms")
    return targets.status
