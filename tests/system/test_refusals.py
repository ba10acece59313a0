"""What `lull create` and `lull serve` refuse to touch."""

import hashlib
import shutil
import struct
from pathlib import Path

import pytest
from harness import MIB, file_disks, require, run
from load import Load

DISK_BYTES = 64 * MIB


def digest(path):
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha1").digest()


def make_ext4(path):
    require("mkfs.ext4")
    run("mkfs.ext4", "-q", path)


def make_swap(path):
    require("mkswap")
    run("mkswap", path)


def make_partition_table(path):
    with open(path, "r+b") as disk:
        disk.seek(446)
        disk.write(struct.pack("<4xB3xII48x2s", 0x83, 2048, 8192, b"\x55\xaa"))


@pytest.fixture(params=["file", "loop device", "remote"])
def blank_disk(request, tmp_path):
    """Its path for a config, and a path at which other programs reach the same bytes."""
    if request.param == "loop device":
        device = request.getfixturevalue("loop_device")(DISK_BYTES)
        return device, device
    if request.param == "remote":
        peer = request.getfixturevalue("nbdkit")(DISK_BYTES)
        return peer.uri, peer.file
    file = tmp_path / "blank.img"
    run("truncate", "-s", DISK_BYTES, file)
    return str(file), file


@pytest.mark.parametrize(
    "make, words",
    [(make_ext4, "file system (ext4)"), (make_swap, "swap"), (make_partition_table, "partition table")],
    ids=["ext4", "swap", "partitions"],
)
def test_create_overwrites_data_only_with_force(configure, blank_disk, make, words):
    path, local_path = blank_disk
    make(local_path)
    before = digest(local_path)
    server = configure(disks=[*file_disks(1, DISK_BYTES), {"name": "used", "path": path}])
    assert words in server.command("check").stdout
    refusal = server.command("create", status=1).stderr
    assert words in refusal and path in refusal and "--force" in refusal
    assert digest(local_path) == before

    Load(server.create("--force").start(), 8 * MIB).verify()
    assert run("blkid", "--probe", local_path, status=None).stdout == "", "nobody may mount what is left"


@pytest.mark.parametrize("kind", ["dos", "gpt"])
def test_an_empty_partition_table_is_told_from_one_in_use(configure, blank_disk, kind):
    require("sfdisk")
    path, local_path = blank_disk
    server = configure(disks=[{"path": path}])
    for partitions, words in (("", "an empty partition table"), (",\n", "a partition table")):
        run("sfdisk", "--no-reread", "--no-tell-kernel", local_path, input=f"label: {kind}\n{partitions}")
        assert f"holds {words} ({kind})" in server.command("create", status=1).stderr


def test_create_overwrites_a_volume_only_with_force(serve):
    server = serve()
    load = Load(server).fill()
    server.stop()
    refusal = server.command("create", status=1).stderr
    assert f"`lull serve {server.config_path}`" in refusal and "--force would destroy" in refusal
    server.start()
    load.verify()
    server.stop()
    Load(server.create("--force").start()).verify()


@pytest.mark.parametrize("blank_disk", ["file", "loop device"], indirect=True)  # NBD has no locks
def test_a_disk_that_a_server_holds_is_refused(serve, configure, blank_disk):
    path, _ = blank_disk
    first = serve(disks=[{"name": "a", "path": path}])
    load = Load(first, 8 * MIB).fill()
    second = configure(disks=[{"name": "a", "path": path}])
    for command in (["serve"], ["create", "--force"]):
        refusal = second.command(*command, status=1).stderr
        assert "in use" in refusal and path in refusal
    first.restart()
    load.verify()


def test_half_a_mirror_is_not_served_while_another_server_holds_the_other_half(serve, configure):
    first = serve()
    first.stop()
    disks = [{"name": name, "path": str(first.disk_path(name))} for name in "ab"]
    first.config["disks"][1]["path"] = "unplugged.img"
    first.start()
    assert "in use" in configure(disks=disks).command("serve", status=1).stderr


def test_force_does_not_overwrite_a_mounted_file_system(configure, file_system):
    folder = file_system(DISK_BYTES)
    device = run("findmnt", "--noheadings", "--output", "SOURCE", folder).stdout.strip()
    refusal = configure(disks=[{"path": device}]).command("create", "--force", status=1).stderr
    assert "in use" in refusal and "mounted" in refusal


def test_serve_refuses_a_disk_of_another_volume(configure):
    ours, theirs = (configure(disks=file_disks(2, DISK_BYTES)).create() for _ in range(2))
    shutil.copy(theirs.disk_path("b"), ours.disk_path("b"))
    before = [digest(ours.disk_path(name)) for name in "ab"]
    refusal = ours.command("serve", status=1).stderr
    assert "b.img" in refusal and "volume" in refusal
    assert [digest(ours.disk_path(name)) for name in "ab"] == before


def test_serve_leaves_a_file_system_alone_that_took_a_disks_place(configure):
    server = configure(disks=file_disks(2, DISK_BYTES)).create()
    server.disk_path("b").unlink()
    run("truncate", "-s", DISK_BYTES, server.disk_path("b"))
    make_ext4(server.disk_path("b"))
    before = digest(server.disk_path("b"))
    assert "ext4" in server.command("serve", status=1).stderr
    assert digest(server.disk_path("b")) == before


def test_serve_before_create_says_to_create(configure):
    server = configure()
    assert "lull create" in server.command("serve", status=1).stderr
    assert not server.disk_path("a").exists()


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to], ids=["symlink", "hard link"])
def test_create_refuses_one_disk_under_two_names(configure, link):
    server = configure()
    run("truncate", "-s", DISK_BYTES, server.disk_path("a"))
    link(server.disk_path("b"), server.disk_path("a"))
    result = server.command("create", status=None)
    assert result.returncode in (1, 2) and "same" in result.stderr
