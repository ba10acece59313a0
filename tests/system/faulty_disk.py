"""A disk with bad sectors and a write cache that a power cut empties. lull reaches it over NBD, on loopback."""

from __future__ import annotations

import errno
import os
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import wire as w

SECTOR = 512
HAS_FLAGS, SENDS_FLUSH = 1, 4


class FaultyDisk:
    """Serves an image that exists already."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.bad_sectors: set[int] = set()  # reading one fails until it is written
        self.before_change: Callable[[], None] = lambda: None  # called ahead of each write and flush
        self.powered = True  # without power, it hangs up
        self._unflushed: list[tuple[int, bytes]] = []  # what each write replaced
        self._lock = threading.RLock()
        self._fd = os.open(file, os.O_RDWR)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.uri = f"nbd://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def drop_cache(self) -> None:
        """Undoes the writes since the last flush."""
        with self._lock:
            while self._unflushed:
                offset, old = self._unflushed.pop()
                os.pwrite(self._fd, old, offset)

    def close(self) -> None:
        with self._lock:
            self.powered = False
            self._listener.shutdown(socket.SHUT_RDWR)
            self._listener.close()
            os.close(self._fd)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, link: socket.socket) -> None:
        def receive(count: int) -> bytes:
            if len(data := stream.read(count)) < count:
                raise ConnectionError("the client hung up")
            return data

        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with link, link.makefile("rb") as stream, suppress(OSError):
            self._negotiate(link, receive)
            while True:
                kind, cookie, offset, length = struct.unpack(">6xHQQI", receive(28))
                payload = receive(length if kind == w.WRITE else 0)
                if kind in (w.WRITE, w.FLUSH):
                    self.before_change()
                with self._lock:
                    if kind == w.DISC or not self.powered:
                        return
                    error, data = self._perform(kind, offset, length, payload)
                link.sendall(struct.pack(">IIQ", 0x67446698, error, cookie) + data)

    def _negotiate(self, link: socket.socket, receive: Callable[[int], bytes]) -> None:
        def reply(kind: int, data: bytes = b"") -> None:
            link.sendall(struct.pack(">QII", 0x3E889045565A9, option, kind) + w.counted(data))

        link.sendall(b"NBDMAGICIHAVEOPT\0\3")
        receive(4)
        option = None
        while option != w.GO:
            option, length = struct.unpack(">8xII", receive(16))
            receive(length)
            if option in (w.INFO, w.GO):
                reply(w.INFO_REPLY, struct.pack(">HQH", 0, self.file.stat().st_size, HAS_FLAGS | SENDS_FLUSH))
            reply(w.ACK if option in (w.INFO, w.GO) else w.UNSUP)

    def _perform(self, kind: int, offset: int, length: int, payload: bytes) -> tuple[int, bytes]:
        bad = {sector for sector in self.bad_sectors if offset <= sector * SECTOR < offset + length}
        if kind == w.READ:
            return (errno.EIO, b"") if bad else (0, os.pread(self._fd, length, offset))
        if kind == w.WRITE:
            self._unflushed.append((offset, os.pread(self._fd, length, offset)))
            os.pwrite(self._fd, payload, offset)
            self.bad_sectors -= bad
        elif kind == w.FLUSH:
            self._unflushed.clear()
        else:
            return errno.EINVAL, b""
        return 0, b""
