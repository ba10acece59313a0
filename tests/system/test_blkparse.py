"""What the real blkparse prints is replayed. Its input is made here, as linux/blktrace_api.h lays it out."""

import json
import struct

import pytest
from harness import GIB, KIB, LULL, MIB, require, run

READ, WRITE, FLUSH, SYNC, QUEUE, _, ISSUE, COMPLETE, FS, PC, NOTIFY, AHEAD, META, DISCARD, DRIVER, FUA = (
    1 << bit for bit in range(16, 32)
)
Q, G, D, C, P, U, INSERT = 1 | QUEUE, 4 | QUEUE, 7 | ISSUE, 8 | COMPLETE, 9 | QUEUE, 10 | QUEUE, 12 | QUEUE
SPLIT, REMAP = 13, 15 | QUEUE
DEVICE = 8 << 20

REQUESTS = [
    (WRITE | SYNC, 0, 128 * MIB),  # as `blkdiscard -z` sends
    (WRITE | SYNC, GIB, 2 * GIB - 4 * KIB),
    (READ | AHEAD, 4 * GIB, 128 * KIB),
    (READ | META, 5 * GIB, 4 * KIB),
    (FLUSH | WRITE | FUA | SYNC, 6 * GIB, 4 * KIB),
    (FLUSH | WRITE | SYNC, 0, 0),
    (WRITE | DISCARD, 7 * GIB, 4 * KIB),
]


def events():
    yield NOTIFY, 0, 0, b'my "job", 1'.ljust(16, b"\0")
    for flags, offset, size in REQUESTS:
        for action in (Q, G, P, INSERT, D, C):
            yield action | FS | flags, offset, size, b""
        yield REMAP | FS | flags, offset, size, struct.pack(">IIQ", DEVICE + 1, DEVICE, 8)
        yield SPLIT | FS | flags, offset, size, struct.pack(">Q", 8)
        yield U | FS, 0, 0, struct.pack(">Q", 1)
        yield 2 | NOTIFY, 0, 0, b"bfq4711S dispatch"
    for action in (Q, D, C):
        yield action | PC | READ, 0, 36, b"\x12\0\0\0\x24\0"
    yield 17 | DRIVER | FS, 0, 0, b"data"


def record(number, action, offset, size, data, cpu=0):
    fields = (0x65617407, number, number * 10**6, offset // 512, size, action, 4711, DEVICE, cpu, 0)
    return struct.pack("=IIQQIIIIIHH", *fields, len(data)) + data


def replay(folder, text):
    config = {"disks": [{"size": "16GiB"}], "dispatch": "fifo", "volume": {"checksums": False}}
    (folder / "c.json").write_text(json.dumps(config))
    return json.loads(run(LULL, "replay", folder / "c.json", "-", "--json", input=text).stdout)


@pytest.mark.parametrize("options", ["", "-q", "-s", "-t", "-s -h", "-s -t -v", "-s -q"])
@pytest.mark.parametrize("cpus", [1, 200])
def test_every_request_is_played_whole(tmp_path, options, cpus):
    require("blkparse")
    (tmp_path / "sda.blktrace.0").write_bytes(b"".join(record(n, *event) for n, event in enumerate(events())))
    for cpu in range(1, cpus):
        (tmp_path / f"sda.blktrace.{cpu}").write_bytes(record(99, P | FS, 0, 0, b"", cpu))
    result = replay(tmp_path, run("blkparse", "-i", "sda", *options.split(), cwd=tmp_path).stdout)
    assert result["requests"] == len(REQUESTS)
    (disk,) = result["disks"]
    assert disk["bytes_read"] == 132 * KIB
    assert 0 <= disk["bytes_written"] - (2 * GIB + 128 * MIB) < MIB
