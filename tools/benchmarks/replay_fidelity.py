"""One short trace, replayed in virtual time and played over NBD against emulated disks."""

import argparse
import random
import tempfile
import time
from pathlib import Path

from benchmarks.emulating import Client, EmulatedServer
from benchmarks.replaying import KIB, MIB, Request, Targets, disks, print_table, replay, total
from benchmarks.servers import add_folder_argument

VOLUME_BYTES = 512 * MIB
DEPTH = 32
CONFIG = {"volume": {"size": VOLUME_BYTES}, "disks": disks(2, "1GiB")}
POWER = {"policy": "timeout", "idle_seconds": 3}


def make_trace() -> list[Request]:
    """Two bursts that outrun the disks, and between them a pause in which the disks fall asleep."""
    pick = random.Random(1)
    requests = []
    for start in (0, 20):
        for index in range(1500):
            seconds = start + index / 1000
            if index % 2 == 0:
                requests.append(Request(seconds, 0, "read", index * 64 * KIB, 128 * KIB))
            else:
                op = "write" if pick.random() < 0.4 else "read"
                requests.append(Request(seconds, 1, op, pick.randrange(0, VOLUME_BYTES, 8 * KIB), 8 * KIB))
    return requests


def play(server: EmulatedServer, trace: list[Request]) -> list[float]:
    """Gives seconds, joules and mean latency in ms."""
    client = Client(server.uri, 2)
    latencies: list[float] = []
    joules = server.get("/energy")["energy_joules"]
    start = time.monotonic()
    for request in trace:
        due = start + request.seconds
        while (left := due - time.monotonic()) > 0:
            client.poll(left)
        client.settle(DEPTH - 1)
        client.send(*request[1:], lambda due=due: latencies.append(time.monotonic() - due))
    client.close()
    seconds = time.monotonic() - start
    return [seconds, server.get("/energy")["energy_joules"] - joules, 1000 * sum(latencies) / len(latencies)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)


def run(args: argparse.Namespace) -> int:
    trace = make_trace()
    result = replay({**CONFIG, "power": POWER}, trace, "--depth", DEPTH)
    replayed = [result["seconds"], result["energy_joules"], result["latency_ms"]["mean"]]
    with tempfile.TemporaryDirectory(prefix="lull-bench-", dir=args.folder) as folder:
        server = EmulatedServer(Path(folder), CONFIG, [(0, VOLUME_BYTES)])
        with server.serving(power=POWER):
            played = play(server, trace)

    spin_ups = total(result, "spin_ups")
    print(f"{len(trace):,} requests over {trace[-1].seconds:.1f} s; {spin_ups:.0f} spin-ups\n")
    errors = [one / other - 1 for one, other in zip(replayed, played)]
    figures = zip(("Time s", "Energy J", "Mean latency ms"), replayed, played, errors)
    print_table(
        ["Figure", "Replayed", "Over NBD", "Difference"],
        ([name, f"{one:,.1f}", f"{other:,.1f}", f"{error:+.1%}"] for name, one, other, error in figures),
    )
    targets = Targets()
    targets.check(max(map(abs, errors[:2])) <= 0.1, "time and energy agree within 10%")
    return targets.status
