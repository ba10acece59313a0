"""A small volume whose contents a test knows, and the ways in which it can be harmed.

    volume = specimen("mirror", format=1)
    volume.flip("a", AT)  # a byte of the block at volume offset AT, on disk a
    volume.server.start()
    volume.verify()

No two blocks are alike, so a block is found on a disk by searching for its bytes, whatever the format.
"""

from __future__ import annotations

import errno
import json
import os
import random
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import nbd
import pytest
from faulty_disk import SECTOR, FaultyDisk
from harness import KIB, MIB, Json, Server, wait_until

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
BLOCK = 4 * KIB
SIZE = 2 * MIB  # of the fixtures' volumes, and of the part of any other that is written
AT = 75 * BLOCK  # an offset with nothing special about it
QUICK = {"standby": {"down_seconds": 0.05, "up_seconds": 0.05}}


def unpack(configure: Callable[..., Server], archive: Path) -> tuple[Server, Json]:
    """A stopped server on a copy of a released volume, and what was noted of it when it was made."""
    with tarfile.open(archive) as tar:
        facts = json.load(tar.extractfile("facts.json"))
        server = configure(**facts["config"])
        tar.extractall(server.folder)
    return server, facts


def overwrite(path: Path, offset: int, data: bytes) -> None:
    """A negative offset counts from the end."""
    with path.open("r+b") as disk:
        disk.seek(offset, os.SEEK_SET if offset >= 0 else os.SEEK_END)
        disk.write(data)


def flip_byte(path: Path, offset: int) -> None:
    with path.open("rb") as disk:
        (byte,) = os.pread(disk.fileno(), 1, offset)
    overwrite(path, offset, bytes([byte ^ 0x10]))


def slots_start(path: Path) -> int:
    """From the label in the first sector."""
    with path.open("rb") as image:
        return int.from_bytes(os.pread(image.fileno(), 8, 100), "little")


def is_unreadable(client: nbd.NBD, offset: int, length: int = BLOCK) -> bool:
    try:
        client.pread(length, offset)
    except nbd.Error as error:
        assert error.errnum == errno.EIO
        return True
    return False


class Specimen:
    def __init__(self, server: Server, cleanup: ExitStack) -> None:
        """Fills the volume, brings everything home, and leaves the server stopped."""
        self.server = server
        self.contents = bytearray(SIZE)
        self._cleanup = cleanup
        self._random = random.Random(1)
        server.start()
        self.drain()
        self.write(0, SIZE)
        self.drain()
        server.stop()

    def image(self, disk: str) -> Path:
        return self.server.folder / f"{disk}.img"

    def entry(self, disk: str) -> Json:
        return next(entry for entry in self.server.config["disks"] if entry["name"] == disk)

    def write(self, offset: int, length: int = BLOCK) -> None:
        self.contents[offset : offset + length] = self._random.randbytes(length)
        with self.server.client() as client:
            client.pwrite(self.contents[offset : offset + length], offset, nbd.CMD_FLAG_FUA)

    def drain(self) -> None:
        self.server.control("drain")
        wait_until(lambda: not any(disk["log_bytes"] for disk in self.server.get("/disks")), "empty logs")
        self.server.await_state("healthy")

    def verify(self, lost: int | None = None) -> None:
        """Reads every block, and then all at once. Only the block at `lost` may fail, and it must."""
        with self.server.client() as client:
            for at in range(0, SIZE, BLOCK):
                if at == lost:
                    assert is_unreadable(client, at), f"the block at {at} should give EIO"
                elif client.pread(BLOCK, at) != self.contents[at : at + BLOCK]:
                    pytest.fail(f"the block at {at} has wrong bytes")
            if lost is None and client.pread(SIZE, 0) != self.contents:
                pytest.fail("a long read has wrong bytes")

    def verify_without(self, *disks: str, lost: int | None = None) -> None:
        """Proves that the other disks hold everything. It leaves the server stopped, and those disks gone."""
        self.server.stop()
        for disk in disks:
            self.unplug(disk)
        self.server.start()
        self.verify(lost)
        self.server.stop()

    def find(self, disk: str, offset: int) -> int:
        """Where the disk has that block, or -1. Homes lie behind the log, so a home beats a record."""
        return self.image(disk).read_bytes().rfind(self.contents[offset : offset + BLOCK])

    def holders(self, offset: int) -> list[str]:
        """The disks that have that block whole."""
        return [disk["name"] for disk in self.server.config["disks"] if self.find(disk["name"], offset) >= 0]

    def homes(self, offset: int) -> list[str]:
        """The same without those that have only a record of it."""
        return [name for name in self.holders(offset) if self.find(name, offset) >= slots_start(self.image(name))]

    def flip(self, disk: str, offset: int, byte: int = 1000) -> None:
        place = self.find(disk, offset)
        assert place >= 0, f"disk {disk} does not have the block at {offset}"
        flip_byte(self.image(disk), place + byte)

    def make_faulty(self, disk: str) -> FaultyDisk:
        """From the next start on, the disk is reached through a server that can fail."""
        faulty = FaultyDisk(self.image(disk))
        self._cleanup.callback(faulty.close)
        self._cleanup.callback(lambda: self.server.process and self.server.stop())
        self.entry(disk)["path"] = faulty.uri
        self.entry(disk).pop("size", None)
        return faulty

    def spoil_sector(self, faulty: FaultyDisk, offset: int) -> None:
        place = self.find(faulty.file.stem, offset)
        assert place >= 0, f"{faulty.file.name} does not have the block at {offset}"
        faulty.bad_sectors.add(place // SECTOR + 1)

    def unplug(self, disk: str) -> None:
        self.entry(disk)["path"] = f"{disk}.unplugged"
        if self.entry(disk).get("role") == "log":  # it was added online, so lull remembers where it was
            self.image(disk).rename(self.image(disk).with_suffix(".away"))

    def plug_in(self, disk: str) -> None:
        self.entry(disk)["path"] = f"{disk}.img"
        if (away := self.image(disk).with_suffix(".away")).exists():
            away.rename(self.image(disk))

    def add_ssds(self, *names: str) -> None:
        """The first will take the writes of disk a, and a second those of b. They hold only records."""
        self.server.start()
        for name in names:
            ssd = {"name": name, "path": f"{name}.img", "size": "16MiB", "model": "ssd", "role": "log", "read_cache_size": 0}
            self.server.api("POST", "/disks", ssd)
            self.server.config["disks"].append(ssd)
        self.server.stop()

    def start_asleep(self, *sleepers: str) -> None:
        """Starts the server and puts those disks to sleep, so that others' logs take their writes."""
        for disk in sleepers:
            self.entry(disk).update(emulate=True, model=QUICK)
        self.server.config["power"] = {"policy": "offload", "idle_seconds": 3600}
        self.server.start().control("pin", *sleepers, "--speed", "standby", "--wait")

    def damage(self, state: str) -> list[tuple[int, int]]:
        return ranges_of(self.server.get("/damage"), state)

    def events(self, kind: str) -> list[Json]:
        return [event for event in self.server.get("/events") if event["kind"] == kind]

    def check(self, *args: str, status: int | None = 0) -> Json:
        return json.loads(self.server.command("check", "--json", *args, status=status).stdout)

    def images(self) -> Iterator[bytes]:
        return (self.image(disk["name"]).read_bytes() for disk in self.server.config["disks"])


def ranges_of(damage: Json, state: str) -> list[tuple[int, int]]:
    return [(entry["offset"], entry["length"]) for entry in damage if entry["state"] == state]
