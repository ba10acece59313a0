"""Real NBD clients, on every layout."""

import filecmp
import json
import random

import nbd
import pytest
from harness import GIB, KIB, MIB, ROOT, file_disks, require, run, wait_until
from load import Load

SIZE = 128 * MIB


@pytest.fixture
def ext4_image(tmp_path):
    """As large as the volume, and holding some of the project's source."""
    require("mkfs.ext4")
    image = tmp_path / "ext4.img"
    run("mkfs.ext4", "-q", "-d", ROOT / "storage", image, f"{SIZE // KIB}k")
    return image


def test_nbdinfo_describes_the_export(serve):
    require("nbdinfo")
    server = serve(volume={"size": SIZE})
    (export,) = json.loads(run("nbdinfo", "--json", "--list", server.uri).stdout)["exports"]
    assert (export["export-name"], export["export-size"], export["is_read_only"]) == ("vol", SIZE, False)
    for ability in ("flush", "fua", "trim", "zero", "fast_zero", "cache", "multi_conn"):
        assert export[f"can_{ability}"], ability
    assert export["contexts"] == ["base:allocation"]


def test_nbdinfo_maps_what_was_written_and_a_trim_gives_it_back(serve, layout):
    require("nbdinfo")
    server = serve(**layout)
    with server.client() as client:
        client.pwrite(b"x" * MIB, 64 * MIB)
    runs = json.loads(run("nbdinfo", "--json", "--map", server.uri).stdout)
    (data,) = [part for part in runs if not part["type"] & nbd.STATE_ZERO]
    assert data["offset"] <= 64 * MIB and data["offset"] + data["length"] >= 65 * MIB
    assert data["length"] <= 2 * MIB
    assert sum(part["length"] for part in runs) == SIZE

    def used_bytes():
        server.control("drain")
        return server.get("/status")["volume"]["used_bytes"]

    assert used_bytes() > 0
    with server.client() as client:
        client.trim(SIZE, 0)
    wait_until(lambda: used_bytes() == 0, "the room to be given back")


@pytest.mark.asan
def test_nbdcopy_returns_an_ext4_image_after_a_restart(serve, layout, ext4_image, tmp_path):
    require("nbdcopy")
    server = serve(**layout)
    Load(server).fill()  # so that the image's holes have something to erase
    run("nbdcopy", ext4_image, server.uri)
    for name in ("before.img", "after.img"):
        run("nbdcopy", server.uri, tmp_path / name)
        assert filecmp.cmp(ext4_image, tmp_path / name, shallow=False)
        server.restart()
    run("e2fsck", "-fn", tmp_path / "after.img")


def test_qemu_img_converts_and_compares(serve, layout, ext4_image, tmp_path):
    require("qemu-img")
    server = serve(**layout)
    run("qemu-img", "convert", "-n", "-W", "-f", "raw", "-O", "raw", ext4_image, server.uri)
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", ext4_image, server.uri)
    run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", server.uri, tmp_path / "out.qcow2")
    run("qemu-img", "compare", "-f", "raw", "-F", "qcow2", ext4_image, tmp_path / "out.qcow2")


@pytest.mark.asan
def test_qemu_io_writes_zeroes_and_discards_at_any_alignment(serve, layout):
    require("qemu-io")
    server = serve(**layout)
    changes = ["write -P 1 0 24M", "write -f -P 2 4095 3", "write -z 1000001 70001", "write -z -u 8M 4M"]
    changes += ["discard 16M 4M", f"write -P 3 {SIZE - 1} 1", "flush"]
    checks = ["1 0 4095", "2 4095 3", "1 4098 995903", "0 1000001 70001", "1 1070002 7318606", "0 8M 4M"]
    checks += ["1 12M 4M", "1 20M 4M", "0 24M 8M", f"0 {SIZE - 512} 511", f"3 {SIZE - 1} 1"]
    for commands in (changes, [f"read -P {check}" for check in checks]):
        run("qemu-io", "-f", "raw", "-d", "unmap", *(f"--cmd={command}" for command in commands), server.uri)
        server.restart()


@pytest.mark.asan
def test_fio_verifies_random_writes_on_two_connections(serve, layout, tmp_path):
    require("fio")
    server = serve(**layout)
    job = ["fio", "--name=verify", "--ioengine=nbd", f"--uri={server.uri}", "--rw=randwrite", "--iodepth=32"]
    job += ["--bsrange=512-128k", "--size=32m", "--offset_increment=64m", "--numjobs=2", "--fsync=128"]
    job += [
        "--verify=crc32c",
        "--verify_fatal=1",
        "--group_reporting",
        "--output-format=json",
        "--output=out",
    ]
    for options in ([], ["--verify_only"]):
        run(*job, *options, cwd=tmp_path)
        assert json.loads((tmp_path / "out").read_text())["jobs"][0]["read"]["io_bytes"] == 64 * MIB
        server.restart()


@pytest.mark.parametrize("sector_bytes", [512, 4096])
def test_loop_devices_hold_a_volume(serve, layout, loop_device, sector_bytes):
    disks = [{"name": disk["name"], "path": loop_device(256 * MIB, sector_bytes)} for disk in layout["disks"]]
    server = serve(**{**layout, "disks": disks})
    load = Load(server)
    load.run(500)
    server.restart()
    load.verify()


def test_files_hold_a_volume_with_direct_io(serve, file_system):
    folder = file_system(256 * MIB)
    server = serve(disks=[{"path": str(folder / "a.img"), "size": "128MiB", "cache": "direct"}])
    load = Load(server)
    load.run(500)
    server.restart()
    load.verify()


def test_a_new_volume_reads_zeros_from_disks_that_held_data(configure, layout):
    server = configure(**layout)
    for disk in server.config["disks"]:
        disk["size"] = "64MiB"
        server.disk_path(disk["name"]).write_bytes(b"\xee" * (64 * MIB))
    server.config["volume"]["size"] = "32MiB"
    load = Load(server.create().start())
    load.verify()
    load.run(50)
    load.verify()


def test_systemd_16242_the_longest_trims_and_zeroes_spare_their_neighbours(serve, layout):
    server = serve(
        **{**layout, "volume": {"size": "5GiB"}, "disks": file_disks(len(layout["disks"]), "16GiB")}
    )
    start, mark = MIB + 4 * KIB, b"n" * (8 * KIB)
    with server.client() as client:
        for length in (2 * GIB, 4 * GIB - 4 * KIB):
            for clear in (client.trim, client.zero):
                for edge in (start, start + length):
                    client.pwrite(mark, edge - 4 * KIB)
                clear(length, start)
                head, tail = (client.pread(8 * KIB, edge - 4 * KIB) for edge in (start, start + length))
                assert head[: 4 * KIB] + tail[4 * KIB :] == mark
                if clear == client.zero:
                    assert head[4 * KIB :] + tail[: 4 * KIB] == bytes(8 * KIB)


def test_zerofs_404_a_new_volume_can_be_trimmed_twice_and_used(serve, layout):
    with serve(**layout).client() as client:
        client.trim(SIZE, 0)
        client.trim(SIZE, 0)
        client.flush()
        client.pwrite(b"d" * 4096, 4096)
        assert client.pread(3 * 4096, 0) == bytes(4096) + b"d" * 4096 + bytes(4096)


def test_nbd_43_concurrent_writes_to_adjacent_sectors_all_land(serve, layout, loop_device):
    disks = [{"name": disk["name"], "path": loop_device(256 * MIB, 4096)} for disk in layout["disks"]]
    server = serve(**{**layout, "disks": disks})
    data = random.Random(43).randbytes(512 * KIB)
    with server.client() as even, server.client() as odd:
        sent = []
        for at in range(0, len(data), 512):
            client = odd if at % 1024 else even
            sent.append(
                (client, client.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(data[at : at + 512])), at))
            )
        for client, cookie in sent:
            while not client.aio_command_completed(cookie):
                client.poll(-1)
        assert even.pread(len(data), 0) == data
    server.restart()
    with server.client() as client:
        assert client.pread(len(data), 0) == data
