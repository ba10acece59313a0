"""The layout `parity` in the real server, under a real file system."""

import os
import random

import pytest
from harness import MIB, file_disks, require, run
from mounting import attached, mounted


def test_ext4_keeps_every_file_when_two_disks_are_pulled(serve, tmp_path):
    require("nbdfuse", "losetup", "mkfs.ext4", "e2fsck")
    if not all(os.access(path, os.W_OK) for path in ("/dev/fuse", "/dev/loop-control")):
        pytest.skip("needs root, for FUSE and loop devices")
    sizes = ["64MiB", "96MiB", "48MiB", "96MiB", "64MiB"]
    disks = [{**disk, "size": size} for disk, size in zip(file_disks(5), sizes)]
    server = serve(disks=disks, layout={"policy": "parity", "parities": 2})
    assert [disk["parity"] for disk in server.get("/disks")] == [None, 1, None, 2, None]
    assert "2 parities" in server.control("status").stdout
    pick = random.Random(1)
    files = {}

    def write(folder, count):
        for _ in range(count):
            name = f"file{pick.randrange(120)}"
            files[name] = pick.randbytes(pick.randrange(2 * MIB))
            (folder / name).write_bytes(files[name])

    def check():
        with attached(server) as device:
            run("e2fsck", "-fn", device)
            with mounted(device, tmp_path / "mnt") as folder:
                assert [name for name, content in files.items() if (folder / name).read_bytes() != content] == []

    def pull(*names):
        server.kill()
        for name in names:
            server.disk_path(name).unlink()
        server.start()
        assert server.state() == "degraded"

    with attached(server) as device:
        run("mkfs.ext4", "-q", device)
        with mounted(device, tmp_path / "mnt") as folder:
            write(folder, 130)
    assert all(disk["used_bytes"] > 16 * MIB for disk in server.get("/disks"))
    pull("a", "e")
    check()

    with attached(server) as device, mounted(device, tmp_path / "mnt") as folder:
        write(folder, 15)
        for name in "ae":
            server.control("replace", name, server.disk_path(name), "--size", "64MiB")
            write(folder, 15)
    server.await_state("healthy")
    pull("b", "c")
    check()
    assert server.get("/damage") == []
