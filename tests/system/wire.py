"""An NBD client that sends exactly the bytes it is told to, right or wrong."""

from __future__ import annotations

import socket
import struct
from typing import NamedTuple

from harness import PATIENCE_SECONDS

EXPORT_NAME, ABORT, LIST, STARTTLS, INFO, GO, STRUCTURED_REPLY, LIST_META, SET_META = (
    1,
    2,
    3,
    5,
    6,
    7,
    8,
    9,
    10,
)
EXTENDED_HEADERS = 11
ACK, SERVER, INFO_REPLY, META_CONTEXT = 1, 2, 3, 4
UNSUP, POLICY, INVALID, TLS_REQD, UNKNOWN, TOO_BIG = ((1 << 31) + code for code in (1, 2, 3, 5, 6, 9))
EXT_HEADER_REQD = (1 << 31) + 10
READ, WRITE, DISC, FLUSH, TRIM, CACHE, WRITE_ZEROES, BLOCK_STATUS = range(8)
FUA, NO_HOLE, DF, REQ_ONE, FAST_ZERO, PAYLOAD_LEN = (1 << bit for bit in range(6))
EPERM, EINVAL, ENOSPC = 1, 22, 28


class Reply(NamedTuple):
    cookie: int
    error: int
    data: bytes  # of a structured reply, the chunk's whole payload
    chunk_type: int | None = None
    offset: int | None = None  # of an extended reply


def counted(text: bytes) -> bytes:
    return struct.pack(">I", len(text)) + text


def info_request(name: bytes = b"", *wanted: int) -> bytes:
    return counted(name) + struct.pack(f">{len(wanted) + 1}H", len(wanted), *wanted)


def meta_request(*queries: bytes) -> bytes:
    return counted(b"") + struct.pack(">I", len(queries)) + b"".join(map(counted, queries))


def request(kind: int, offset: int = 0, length: int = 0, flags: int = 0, cookie: int = 0) -> bytes:
    return struct.pack(">IHHQQI", 0x25609513, flags, kind, cookie, offset, length)


def extended_request(kind: int, offset: int = 0, length: int = 0, flags: int = 0, cookie: int = 0) -> bytes:
    return struct.pack(">IHHQQQ", 0x21E41C71, flags, kind, cookie, offset, length)


class Wire:
    extended = False

    def __init__(self, port: int, flags: int = 3, source: str = "127.0.0.1") -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS, (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        assert self.receive(18) == b"NBDMAGICIHAVEOPT\0\3"
        self.send(struct.pack(">I", flags))

    def __del__(self) -> None:
        self.socket.close()

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def receive(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            if not (more := self.socket.recv(count - len(data))):
                raise ConnectionError("the server hung up")
            data += more
        return bytes(data)

    def rest(self) -> bytes:
        """All that comes until the server hangs up."""
        data = bytearray()
        try:
            while more := self.socket.recv(1 << 20):
                data += more
        except ConnectionResetError:
            pass
        return bytes(data)

    def send_option(self, option: int, data: bytes = b"") -> None:
        self.send(b"IHAVEOPT" + struct.pack(">I", option) + counted(data))

    def option(self, option: int, data: bytes = b"") -> list[tuple[int, bytes]]:
        """The type and data of each reply, up to the final one."""
        self.send_option(option, data)
        replies: list[tuple[int, bytes]] = []
        while not replies or replies[-1][0] in (SERVER, INFO_REPLY, META_CONTEXT):
            magic, echoed, kind, length = struct.unpack(">QIII", self.receive(20))
            assert (magic, echoed) == (0x3E889045565A9, option)
            replies.append((kind, self.receive(length)))
        return replies

    def verdict(self, option: int, data: bytes = b"") -> int:
        return self.option(option, data)[-1][0]

    def go(self, structured: bool = False, extended: bool = False) -> Wire:
        self.extended = extended
        if structured or extended:
            assert self.verdict(EXTENDED_HEADERS if extended else STRUCTURED_REPLY) == ACK
            assert self.verdict(SET_META, meta_request(b"base:allocation")) == ACK
        (_, export), (verdict, _) = self.option(GO, info_request())
        assert verdict == ACK
        _, self.size, self.flags = struct.unpack(">HQH", export)
        return self

    def reply(self, read_bytes: int = 0) -> Reply:
        magic, word, cookie = struct.unpack(">IIQ", self.receive(16))
        if magic == 0x67446698 and not self.extended:
            return Reply(cookie, word, b"" if word else self.receive(read_bytes))
        assert (magic, word >> 16) == (0x6E8A278C if self.extended else 0x668E33EF, 1), "one chunk, marked as the last"
        offset = int.from_bytes(self.receive(8), "big") if self.extended else None
        payload = self.receive(int.from_bytes(self.receive(8 if self.extended else 4), "big"))
        error = int.from_bytes(payload[:4], "big") if word & 0x8000 else 0
        return Reply(cookie, error, payload, word & 0xFFFF, offset)

    def ask(self, kind: int, offset: int = 0, length: int = 0, flags: int = 0) -> Reply:
        """A payload is all "w"."""
        if self.extended:
            flags |= PAYLOAD_LEN if kind == WRITE else 0
            self.send(extended_request(kind, offset, length, flags, 7) + b"w" * (length if flags & PAYLOAD_LEN else 0))
        else:
            self.send(request(kind, offset, length, flags, 7) + b"w" * (length if kind == WRITE else 0))
        reply = self.reply(length if kind == READ else 0)
        assert (reply.cookie, reply.offset) == (7, offset if self.extended else None)
        return reply
