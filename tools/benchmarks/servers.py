"""Runs lull and other NBD servers on loopback for the wall-clock benchmarks, and loads them."""

from __future__ import annotations

import argparse
import ctypes
import json
import mmap
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BUILD = Path(__file__).resolve().parents[2] / "build"
LULL = Path(os.environ.get("LULL", BUILD / "lull"))
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def call(*argv: object) -> str:
    words = [str(word) for word in argv]
    if shutil.which(words[0]) is None:
        sys.exit(f"{words[0]} is missing; tools/test builds or installs it")
    result = subprocess.run(words, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        sys.exit(f"{' '.join(words)} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def written_ranges(fd: int) -> Iterator[tuple[int, int]]:
    end = 0
    with suppress(OSError):  # there is no more data
        while True:
            start = os.lseek(fd, end, os.SEEK_DATA)
            end = os.lseek(fd, start, os.SEEK_HOLE)
            yield start, end


@dataclass
class Server:
    pid: int
    port: int
    tls: bool = False

    @property
    def uri(self) -> str:
        return f"nbd://127.0.0.1:{self.port}"

    def cpu_seconds(self) -> float:
        """User and system time of all its threads."""
        ticks = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    def end(self, signal_number: int) -> None:
        """Returns once it has exited. Its `Bench` reaps it."""
        os.kill(self.pid, signal_number)
        os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOWAIT)

    def memory_bytes(self, field: str) -> int:
        """VmRSS now, or VmHWM at its peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * KIB


class Bench:
    """A scratch folder, and the servers that go away with it."""

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self.stack = stack
        self.folder = folder

    def start(self, port: int, *argv: object) -> Server:
        if shutil.which(str(argv[0])) is None:
            sys.exit(f"{argv[0]} is missing; tools/test builds or installs it")
        log = self.folder / f"{port}.log"
        with log.open("wb") as output:
            process = subprocess.Popen([str(word) for word in argv], stdout=output, stderr=output)
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)
        while process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return Server(process.pid, port)
            time.sleep(0.005)
        sys.exit(f"{argv[0]} did not start:\n{log.read_text()}")

    def create_volume(self, **config: Any) -> Path:
        """Gives the config's file. Paths in it are relative to a folder of its own."""
        config["nbd"] = {"listen": f"127.0.0.1:{free_port()}", **config.get("nbd", {})}
        config["admin"] = {"listen": "127.0.0.1:0"}
        file = Path(tempfile.mkdtemp(dir=self.folder)) / "lull.json"
        file.write_text(json.dumps(config))
        call(LULL, "create", file)
        return file

    def serve(self, file: Path) -> Server:
        nbd = json.loads(file.read_text())["nbd"]
        server = self.start(int(nbd["listen"].rpartition(":")[2]), LULL, "serve", file)
        server.tls = "tls" in nbd
        return server

    def serve_written(self, size_bytes: int, write_bytes: int = MIB, checksums: bool = True, **config: Any) -> Server:
        """A volume on `file_disks` that has been written in full, and stays cached."""
        file = self.create_volume(volume={"size": size_bytes, "checksums": checksums}, **config)
        server = self.serve(file)
        fill(server, size_bytes, write_bytes)
        self.keep_cached(*file.parent.glob("*.img"))
        return server

    def sparse_file(self, name: str, size_bytes: int) -> Path:
        with (self.folder / name).open("wb") as file:
            file.truncate(size_bytes)
        return self.folder / name

    def keep_cached(self, *files: Path) -> None:
        """Locks what has been written to the files in memory, since some machines drop idle pages within seconds."""
        libc = ctypes.CDLL(None)
        libc.mmap.restype = ctypes.c_void_p
        for file in files:
            with file.open("rb") as opened:
                for start, end in written_ranges(opened.fileno()):
                    length, flags = ctypes.c_size_t(end - start), (mmap.PROT_READ, mmap.MAP_SHARED)
                    at = ctypes.c_void_p(libc.mmap(None, length, *flags, opened.fileno(), ctypes.c_int64(start)))
                    self.stack.callback(libc.munmap, at, length)
                    if libc.mlock(at, length) != 0:
                        print(f"{file.name} may not stay cached; raise `ulimit -l`", file=sys.stderr)
                        break


@contextmanager
def bench_in(folder: str) -> Iterator[Bench]:
    with ExitStack() as stack:
        yield Bench(
            stack, Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lull-bench-", dir=folder)))
        )


def file_disks(count: int, size_bytes: int) -> list[dict[str, Any]]:
    return [{"path": f"disk{number}.img", "size": size_bytes} for number in range(count)]


def fill(server: Server, size_bytes: int, write_bytes: int = MIB) -> None:
    """Writes and flushes the start of the export."""
    import nbd  # here, so that other benchmarks run without it

    client = nbd.NBD()
    client.set_tls(nbd.TLS_REQUIRE if server.tls else nbd.TLS_DISABLE)
    client.set_tls_verify_peer(False)
    client.connect_tcp("127.0.0.1", str(server.port))
    data = os.urandom(write_bytes)
    for offset in range(0, size_bytes, write_bytes):
        client.pwrite(data, offset)
    client.flush()
    client.shutdown()


# Loads a server for about that many seconds. Gives the requests answered and the seconds taken.
Load = Callable[[Server, float], tuple[int, float]]


def nbdload(mode: str, size_bytes: int, depth: int, connections: int = 1) -> Load:
    def load(server: Server, seconds: float) -> tuple[int, float]:
        options = (mode, size_bytes, depth, seconds, connections, *["tls"] * server.tls)
        requests, taken = call(BUILD / "nbdload", server.port, *options).split()
        return int(requests), float(taken)

    return load


@dataclass
class Figure:
    rate: float  # requests a second
    cpu_microseconds: float  # the server's, for each request

    def __str__(self) -> str:
        return f"{self.rate:,.0f} ({self.cpu_microseconds:.{1 if self.cpu_microseconds < 100 else 0}f})"


def measure(server: Server, load: Load, seconds: float) -> Figure:
    before = server.cpu_seconds()
    requests, taken = load(server, seconds)
    return Figure(requests / taken, (server.cpu_seconds() - before) / requests * 1e6)


def median(figures: Sequence[Figure]) -> Figure:
    return Figure(
        statistics.median(figure.rate for figure in figures),
        statistics.median(figure.cpu_microseconds for figure in figures),
    )


def compare(runs: Sequence[tuple[Server, Load]], args: argparse.Namespace) -> list[Figure]:
    """The median of each run, over rounds in which they take turns."""
    rounds = [[measure(server, load, args.seconds) for server, load in runs] for _ in range(args.rounds)]
    return [median(figures) for figures in zip(*rounds)]


def add_folder_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", default="/var/tmp", help="where the disks' files go (%(default)s)")


def add_timing_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    parser.add_argument("--rounds", type=int, default=5, help="turns that each server takes (%(default)s)")
    parser.add_argument("--seconds", type=float, default=1, help="of each turn (%(default)s)")


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(first: str, *others: str) -> None:
    print_row([first, *others])
    print("|---" + "|--:" * len(others) + "|")
