"""What checksums cost in disk time, space and memory: the same volume with and without them.

The hard disks are `hdd` models of 1 TB in virtual time. The other parts run a real server on sparse files.
The benchmark `speed` has their cost in CPU.
"""

from __future__ import annotations

import argparse
import json
import random

from .replaying import Json, Parts, Request, Targets, disks, print_table, replay, total
from .servers import GIB, KIB, LULL, MIB, Server, add_folder_argument, bench_in, call, file_disks

TIB = 1 << 40
DISK_BYTES = 10**12
BLOCK = 4 * KIB
VOLUMES = {"one disk": 1, "mirror": 2}
MEMORY_SETTING = 64 * MIB  # the default


def sequential(op: str, length: int) -> list[Request]:
    return [Request(0, 1, op, offset, length) for offset in range(0, 8 * GIB, length)]


def scattered(op: str, count: int, within: int) -> list[Request]:
    rng = random.Random(1)
    return [Request(0, 1, op, rng.randrange(within // BLOCK) * BLOCK, BLOCK) for _ in range(count)]


def replay_both(count: int, requests: list[Request], depth: int) -> list[Json]:
    """Without checksums, and with them."""
    return [
        replay({"volume": {"checksums": on}, "disks": disks(count, str(DISK_BYTES))}, requests, "--depth", depth)
        for on in (False, True)
    ]


def hard_disks(_args: argparse.Namespace, targets: Targets) -> None:
    random_writes = scattered("write", 200_000, 100 * GIB)
    loads = [
        ("Sequential reads of 128 KiB", sequential("read", 128 * KIB), 1, 0.03),
        ("Sequential reads of 1 MiB", sequential("read", MIB), 8, 0.03),
        ("Sequential writes of 128 KiB", sequential("write", 128 * KIB), 1, 0.03),
        ("Sequential writes of 1 MiB", sequential("write", MIB), 8, 0.03),
        ("Random writes of 4 KiB", random_writes, 1, 0.15),
        ("Random writes of 4 KiB", random_writes, 32, 0.15),
    ]
    rows, verdicts = [], []
    for volume, count in VOLUMES.items():
        for load, requests, depth, limit in loads:
            megabytes = sum(request.bytes for request in requests) / 1e6
            off, on = (megabytes / result["seconds"] for result in replay_both(count, requests, depth))
            # Sums are written long after the last answer. A late request keeps the replay going until then.
            late = Request(megabytes / on + 600, 1, "flush", 0, 0)
            busy = [total(result, "busy_seconds") for result in replay_both(count, [*requests, late], depth)]
            costs = (1 - on / off, 1 - busy[0] / busy[1])
            name = f"{load}, depth {depth}, {volume}"
            rows.append([name, f"{off:.4g}", f"{on:.4g}", *(f"{cost:.1%}" for cost in costs)])
            verdicts.append((max(costs) <= limit, f"{name}: {max(costs):.1%}, of {limit:.0%} at most"))
    print_table(["Load", "Without (MB/s)", "With (MB/s)", "Cost", "With later work"], rows)
    for verdict in verdicts:
        targets.check(*verdict)


def cold_reads(_args: argparse.Namespace, targets: Targets) -> None:
    reads = scattered("read", 2000, 900 * GIB)
    rows, most = [], 0.0
    for volume, count in VOLUMES.items():
        results = replay_both(count, reads, 1)
        off, on = (total(result, "reads") / len(reads) for result in results)
        most = max(most, on - off)
        rows.append([volume, f"{off:.2f}", f"{on:.2f}", *(f"{r['service_ms']['mean']:.1f}" for r in results)])
    print_table(["Cold random reads", "Accesses without", "With", "Mean ms without", "With"], rows)
    targets.check(most <= 1, f"a cold read takes {most:.2f} more accesses, of 1 at most")


def space(args: argparse.Namespace, targets: Targets) -> None:
    rows, worst = [], 0.0
    for volume, count in VOLUMES.items():
        with bench_in(args.folder) as bench:
            configs = (
                bench.create_volume(volume={"checksums": on}, disks=file_disks(count, DISK_BYTES)) for on in (False, True)
            )
            off, on = (json.loads(call(LULL, "check", file, "--json"))["status"]["volume"]["size"] for file in configs)
        worst = max(worst, 1 - on / off)
        rows.append([volume, f"{off / 1e9:.1f}", f"{on / 1e9:.1f}", f"{1 - on / off:.2%}"])
    print_table(["On disks of 1 TB", "Without (GB)", "With (GB)", "Cost"], rows)
    targets.check(worst <= 0.002, f"checksums take {worst:.2%} of the space, of 0.2% at most")


def write_and_read_everywhere(server: Server, size: int) -> None:
    """Touches more pages of sums than the default memory holds."""
    import nbd  # here, so that other benchmarks run without it

    client = nbd.NBD()
    client.connect_uri(server.uri)
    buffer = nbd.Buffer.from_bytearray(bytearray(b"x" * BLOCK))
    step = size // 30_000 // BLOCK * BLOCK
    for send in (client.aio_pwrite, client.aio_pread):
        for start in range(0, size, 250 * step):
            cookies = [send(buffer, at) for at in range(start, min(start + 250 * step, size), step)]
            while client.aio_in_flight() > 0:
                client.poll(-1)
            for cookie in cookies:
                client.aio_command_completed(cookie)  # raises if it failed
    client.shutdown()


def peak_memory(folder: str, layout: str, size: int, checksums: bool) -> int:
    with bench_in(folder) as bench:
        config = bench.create_volume(
            volume={"size": size, "checksums": checksums},
            layout={"policy": layout},
            disks=file_disks(16, size // (7 if layout == "mirror" else 14) // MIB * MIB),
        )
        server = bench.serve(config)
        write_and_read_everywhere(server, size)
        return server.memory_bytes("VmHWM")


def memory(args: argparse.Namespace, targets: Targets) -> None:
    rows, most = [], 0
    for layout in ("stripe", "mirror"):
        for tebibytes in (6, 64):
            off, on = (peak_memory(args.folder, layout, tebibytes * TIB, on) for on in (False, True))
            most = max(most, on - off)
            rows.append([f"`{layout}` of {tebibytes} TiB", *(f"{each / MIB:.0f}" for each in (off, on, on - off))])
    print_table(["Peak memory", "Without (MiB)", "With (MiB)", "More"], rows)
    # The rest of the server's memory varies by a few MiB between runs.
    targets.check(most <= 1.1 * MEMORY_SETTING, f"checksums add {most / MIB:.0f} MiB at most; the setting is 64")


PARTS = Parts(hard_disks, cold_reads, space, memory)
run = PARTS.run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    PARTS.add_argument(parser)
