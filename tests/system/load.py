"""A client that writes, zeroes, flushes and reads at random, and knows what each sector may hold.

    load = Load(server)
    with load.running():
        ...  # whatever must not disturb it
    load.verify()
"""

from __future__ import annotations

import random
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import nbd
from harness import KIB, MIB, Server, wait_until

SECTOR = 512
DEPTH = 16


@dataclass
class Request:
    kind: str
    start: int
    end: int
    data: bytes = b""  # what a write or a zero leaves
    buffer: nbd.Buffer | None = None


def first_difference(one: bytes | bytearray, other: bytes | bytearray) -> int:
    return next(at for at in range(0, len(one), SECTOR) if one[at : at + SECTOR] != other[at : at + SECTOR])


class Load:
    """Owns the first `size` bytes of a volume, which must read as zeros at first."""

    def __init__(self, server: Server, size: int = 32 * MIB, seed: int = 1) -> None:
        self.server = server
        self.answered = 0
        self.errors: list[nbd.Error] = []
        self._random = random.Random(seed)
        self._expected = bytearray(size)
        self._in_flight: dict[int, Request] = {}
        self._doubtful: list[Request] = []  # unanswered or refused, so each sector is old or new
        self._stop = threading.Event()
        self._worker: Future[None] | None = None

    def fill(self) -> Load:
        """Writes and flushes all of it."""
        self._expected[:] = self._random.randbytes(len(self._expected))
        with self.server.client() as client:
            for at in range(0, len(self._expected), MIB):
                client.pwrite(self._expected[at : at + MIB], at)
            client.flush()
        return self

    @contextmanager
    def running(self, errors_allowed: bool = False) -> Iterator[None]:
        """Runs in the background. Without `errors_allowed`, it is at work both before and after the block."""
        self._stop.clear()
        self.errors.clear()
        with self.server.client() as client, ThreadPoolExecutor(1) as thread:
            self._worker = thread.submit(self._work, client)
            try:
                if not errors_allowed:
                    self.advance()
                yield
                if not errors_allowed:
                    self.advance()
            finally:
                self._stop.set()
            self._worker.result()
        assert errors_allowed or not self.errors, f"the client saw an error: {self.errors[0]}"

    def advance(self, requests: int = 200) -> None:
        """Waits until that many more requests have succeeded."""
        worker, goal = self._worker, self.answered + requests
        assert worker is not None
        wait_until(lambda: self.answered >= goal or worker.done(), f"{requests} more answers")
        if self.answered < goal:
            worker.result()
            raise AssertionError(f"the client lost its connection: {self.errors[:1]}")

    def run(self, requests: int = 200) -> None:
        with self.running():
            self.advance(requests)

    def verify(self) -> None:
        """Reads everything. What a doubtful sector holds now, it must hold from here on."""
        with self.server.client() as client:
            found = b"".join(client.pread(MIB, at) for at in range(0, len(self._expected), MIB))
        while self._doubtful:
            request = self._doubtful.pop()
            for at in range(request.start, request.end, SECTOR):
                new = request.data[at - request.start : at - request.start + SECTOR]
                if found[at : at + SECTOR] == new:
                    self._expected[at : at + SECTOR] = new
        self._check(0, found)

    def _check(self, start: int, found: bytes | bytearray) -> None:
        expected = self._expected[start : start + len(found)]
        if found != expected:
            at = first_difference(found, expected)
            raise AssertionError(
                f"the sector at {start + at} starts with {found[at : at + 8].hex()}, "
                f"not {expected[at : at + 8].hex()}"
            )

    def _work(self, client: nbd.NBD) -> None:
        try:
            while self._in_flight or not self._stop.is_set():
                for _ in range(0 if self._stop.is_set() else DEPTH - len(self._in_flight)):
                    self._send(client, self._choose())
                client.poll(100)
                self._collect(client)
        except nbd.Error as error:
            self.errors.append(error)
            self._collect(client)
        self._doubtful += [request for request in self._in_flight.values() if request.data]
        self._in_flight.clear()

    def _choose(self) -> Request:
        kind = self._random.choices(["write", "read", "zero", "flush"], [70, 22, 5, 3])[0]
        limit = MIB if kind == "zero" else self._random.choice([4 * KIB, 4 * KIB, 32 * KIB, 256 * KIB])
        length = self._random.randint(1, limit // SECTOR) * SECTOR
        start = self._random.randrange(0, len(self._expected) - length + 1, SECTOR)
        taken = [*self._in_flight.values(), *self._doubtful]
        if kind == "flush":
            return Request("flush", 0, 0)
        if any(other.start < start + length and start < other.end for other in taken):
            return Request("none", 0, 0)
        data = {"write": self._random.randbytes, "zero": bytes}.get(kind, lambda _: b"")(length)
        return Request(kind, start, start + length, data)

    def _send(self, client: nbd.NBD, request: Request) -> None:
        length = request.end - request.start
        self._doubtful.append(request)  # sending may fail halfway
        if request.kind == "write":
            request.buffer = nbd.Buffer.from_bytearray(bytearray(request.data))
            self._in_flight[client.aio_pwrite(request.buffer, request.start)] = request
        elif request.kind == "read":
            request.buffer = nbd.Buffer(length)
            self._in_flight[client.aio_pread(request.buffer, request.start)] = request
        elif request.kind == "zero":
            self._in_flight[client.aio_zero(length, request.start)] = request
        elif request.kind == "flush":
            self._in_flight[client.aio_flush()] = request
        self._doubtful.pop()

    def _collect(self, client: nbd.NBD) -> None:
        for cookie, request in list(self._in_flight.items()):
            try:
                if not client.aio_command_completed(cookie):
                    continue
            except nbd.Error as error:
                self.errors.append(error)
                self._doubtful += [request] if request.data else []
            else:
                self.answered += 1
                if request.kind == "read" and request.buffer is not None:
                    self._check(request.start, request.buffer.to_bytearray())
                else:
                    self._expected[request.start : request.end] = request.data
            del self._in_flight[cookie]
