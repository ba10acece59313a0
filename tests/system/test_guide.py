"""The commands of docs/guide.md, as they are written there, with files for drives and the harness for systemd.

Those that need the kernel's client are in test_install.py.
"""

import json
import os
import random

import pytest
from harness import LULL, MIB, commands, require, run
from specimen import FIXTURES, flip_byte, unpack

DATA = random.Random(1).randbytes(2 * MIB)


class Operator:
    """Edits nothing in the config but its ports, since tests run side by side."""

    def __init__(self, server):
        self.server = server
        self.ports = {key: server.config[key]["listen"] for key in ("nbd", "admin")}

    def drive(self, name, size_bytes=None):
        path = self.server.folder / name
        if size_bytes:
            path.touch()
            os.truncate(path, size_bytes)
        return path

    def follow(self, heading, block=0):
        """Gives what the commands printed."""
        return "".join(self.type(line) for line in commands("guide.md", heading)[block].splitlines())

    def type(self, line):
        line = line.removeprefix("sudo ")
        if line == "systemctl stop lull":
            self.server.stop()
        elif line in ("systemctl start lull", "systemctl enable --now lull"):
            self.server.config = json.loads(self.server.config_path.read_text())
            for key, listen in self.ports.items():
                self.server.config[key]["listen"] = listen
            self.server.start()
        else:
            assert not line.startswith("systemctl")
            for place in ("/etc/lull", "/dev", "/mnt/vol"):
                line = line.replace(place, str(self.server.folder))
            variables = {"PATH": f"{LULL.parent}:{os.environ['PATH']}", "LULL_ADMIN": self.ports["admin"]}
            return run("sh", "-c", line, env=variables).stdout
        return ""

    def size(self):
        return self.server.get("/status")["volume"]["size"]

    def verify(self):
        self.server.restart()
        self.server.await_state("healthy")
        self.type("lull health")
        with self.server.client() as client:
            assert client.pread(len(DATA), 0) == DATA
            client.pwrite(b"end", client.get_size() - 3)


@pytest.fixture
def operator(configure):
    operator = Operator(configure())
    operator.server.config_path.unlink()
    for name in ("sdx", "sdy"):
        operator.drive(name, 64 * MIB)
    assert "Nothing needs attention" in operator.follow("Set up")
    assert operator.server.config["admin"]["local_users"] == "look" and operator.server.get("/health")["next_scrub"]
    with operator.server.client() as client:
        client.pwrite(DATA, 0)
    return operator


def test_a_disk_died(operator):
    operator.server.stop()
    operator.drive("sdy").unlink()
    operator.server.start().control("health", status=1)
    operator.drive("sdz", 64 * MIB)
    operator.follow("A disk died")
    operator.verify()


def test_rot_was_found(operator):
    operator.server.control("drain")
    operator.server.stop()
    flip_byte(operator.drive("sdx"), operator.drive("sdx").read_bytes().rindex(DATA[:4096]))
    operator.server.start()
    assert "mended" in operator.follow("Rot was found")
    operator.follow("Rot was found")
    operator.verify()


@pytest.mark.parametrize("moved", [False, True], ids=["same machine", "another machine"])
def test_the_config_is_lost(operator, moved):
    operator.server.stop()
    for file in operator.server.folder.glob("lull.*" if moved else "lull.json"):
        file.unlink()
    assert "Volume vol" in operator.follow("The config is lost")
    operator.verify()


@pytest.mark.parametrize("way", ["With larger disks", "With disks that were enlarged in place", "With more disks"])
def test_grow(operator, way):
    before = operator.size()
    assert "cannot grow past" in operator.server.control("grow", status=1).stderr
    for name in ("sdx", "sdy") if "in place" in way else ("sdz", "sdw"):
        operator.drive(name, 192 * MIB)
    for block in range(len(commands("guide.md", way))):
        operator.follow(way, block)
    if "larger" in way:
        for name in ("sdx", "sdy"):
            operator.drive(name).unlink()
    operator.verify()
    assert operator.size() > 2.5 * before


def test_upgrade(configure):
    server, _ = unpack(configure, FIXTURES / "format-1" / "mirror-clean.tar.xz")
    Operator(server.start()).follow("Upgrade")
    assert server.get("/status")["volume"]["checksums"]


def test_why_is_this_disk_awake(operator):
    assert "power always-on" in operator.follow("Why is this disk awake?")
    operator.follow("Why is this disk awake?", 1)
    operator.verify()
    assert operator.server.get("/policies")["power"]["idle_seconds"] == 900


def test_snapshots_of_a_qcow2_file(operator):
    require("qemu-img")
    operator.follow("With qcow2 files")
    assert "before-upgrade" in operator.type("qemu-img snapshot -l /mnt/vol/web.qcow2")
