"""A file that takes as long as the `hdd` model says, through FUSE. Like a SATA drive, it cannot zero a range.

Run as a program, it mounts itself over its second argument and serves its first until that is unmounted.
"""

import ctypes
import errno
import math
import os
import select
import struct
import sys
import time
from collections import deque
from pathlib import Path

FORGET, GETATTR, OPEN, READ, WRITE, RELEASE, FSYNC, FLUSH, INIT, INTERRUPT = 2, 3, 14, 15, 16, 18, 20, 25, 26, 36
MOST_BYTES = 1 << 20
HEADER_BYTES = 40
ASYNC_READ, BIG_WRITES, ASYNC_DIO, MAX_PAGES = 1, 1 << 5, 1 << 15, 1 << 22
DIRECT_IO = 1


class Spindle:
    """One head, with the figures of storage/disk/model.cpp."""

    def __init__(self, size_bytes: int) -> None:
        self._size_bytes = size_bytes
        self._head = 0
        self._written = False

    def access_seconds(self, offset: int, length: int, writing: bool) -> float:
        distance, self._head = abs(offset - self._head), offset + length
        self._written |= writing
        seek_ms = 0.8 + 14.4 * math.sqrt(distance / self._size_bytes) + 4.17 if distance else 0
        return (0.05 + seek_ms) / 1000 + length / 150e6

    def flush_seconds(self) -> float:
        written, self._written = self._written, False
        return 0.00417 if written else 0


def perform(request: memoryview, image: int, spindle: Spindle) -> tuple[float, list[bytes]]:
    """The seconds that a request keeps the disk busy, and the parts of its reply, if it has one."""
    kind, unique, offset, length = struct.unpack_from("<4xIQ32xQI", request)
    reply, seconds, error = b"", 0.0, 0
    if kind == READ:
        reply = os.pread(image, length, offset)
        seconds = spindle.access_seconds(offset, length, False)
    elif kind == WRITE:
        reply = struct.pack("<I4x", os.pwrite(image, request[2 * HEADER_BYTES :][:length], offset))
        seconds = spindle.access_seconds(offset, length, True)
    elif kind == FSYNC:
        seconds = spindle.flush_seconds()
    elif kind == INIT:
        flags = ASYNC_READ | BIG_WRITES | ASYNC_DIO | MAX_PAGES
        reply = struct.pack("<4I2H2IH34x", 7, 31, MOST_BYTES, flags, 64, 48, MOST_BYTES, 1, 256)
    elif kind == GETATTR:
        size = os.fstat(image).st_size
        reply = struct.pack("<Q8x3Q36x2I20x", 3600, 1, size, size // 512, 0o100600, 1)
    elif kind == OPEN:
        reply = struct.pack("<QI4x", 0, DIRECT_IO)
    elif kind in (FORGET, INTERRUPT):
        return 0, []
    elif kind not in (FLUSH, RELEASE):
        error = errno.ENOSYS
    return seconds, [struct.pack("<IiQ", 16 + len(reply), -error, unique), reply]


def serve(device: int, image: int) -> None:
    """In the order of arrival. Each request starts when it comes, or when the one before it ends."""
    spindle = Spindle(os.fstat(image).st_size)
    request = memoryview(bytearray(MOST_BYTES + 8192))
    replies: deque[tuple[float, list[bytes]]] = deque()
    free_at = 0.0
    while True:
        if select.select([device], [], [], max(0, replies[0][0] - time.monotonic()) if replies else None)[0]:
            free_at = max(free_at, time.monotonic())
            os.readv(device, [request])
            seconds, reply = perform(request, image, spindle)
            free_at += seconds
            if reply:
                replies.append((free_at, reply))
        while replies and replies[0][0] <= time.monotonic():
            os.writev(device, replies.popleft()[1])


def main(image: Path, mount_point: Path) -> None:
    device = os.open("/dev/fuse", os.O_RDWR)
    options = f"fd={device},rootmode=100000,user_id=0,group_id=0".encode()
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.mount(b"slow-disk", bytes(mount_point), b"fuse", 0, options) != 0:
        sys.exit(f"cannot mount {mount_point}: {os.strerror(ctypes.get_errno())}")
    print("mounted", flush=True)
    try:
        serve(device, os.open(image, os.O_RDWR))
    except OSError as error:
        if error.errno != errno.ENODEV:  # which means that it has been unmounted
            raise


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
