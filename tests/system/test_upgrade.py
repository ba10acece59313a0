"""`lull upgrade` on released volumes, and what stays as it is without it."""

import hashlib
import itertools
import json
import shutil
import signal
import subprocess

import pytest
from harness import LULL, MIB, PATIENCE_SECONDS, file_disks, wait_until
from specimen import AT, BLOCK, FIXTURES, SIZE, unpack


def volume_of(server):
    return json.loads(server.command("check", "--json").stdout)["status"]["volume"]


def await_sums(server):
    """Waits for the scrub that follows an upgrade."""
    wait_until(lambda: any(job["kind"] == "scrub" for job in server.get("/jobs")), "a scrub")
    server.control("jobs", "--wait")
    assert {job["state"] for job in server.get("/jobs")} == {"done"}


@pytest.mark.parametrize("archive", sorted(FIXTURES.glob("format-1/*.tar.xz")), ids=lambda path: path.name)
@pytest.mark.asan
def test_a_released_volume_is_upgraded_in_place(configure, archive):
    server, facts = unpack(configure, archive)
    assert "`lull upgrade`" in server.command("check").stdout
    result = json.loads(server.command("upgrade", "--json").stdout)
    assert {"old_format": 1, "new_format": 2, "changed": True, "adds_checksums": True}.items() <= result.items()
    assert "Format 2, with checksums" in server.command("check").stdout

    await_sums(server.start())
    assert all(disk["checksums"] for disk in server.get("/disks"))
    server.restart()
    server.control("scrub")
    with server.client() as client:
        assert hashlib.sha256(client.pread(SIZE, 0)).hexdigest() == facts["sha256"]
    assert server.get("/damage") == []


def test_old_data_is_protected_once_the_scrub_has_summed_it(specimen):
    volume = specimen("mirror", format=1)
    server = volume.server
    said = server.command("upgrade").stdout
    assert "from format 1 to format 2" in said and "scrub" in said
    await_sums(server.start())
    server.stop()
    volume.flip("a", AT)
    server.start()
    volume.verify()
    server.control("scrub")
    assert volume.damage("mended") == [(AT, 1024)]  # a block is a 64th of these tiny extents
    assert volume.holders(AT) == ["a", "b"]


def test_the_summing_goes_on_after_a_crash_while_clients_write(specimen):
    volume = specimen("single", format=1)
    server = volume.server
    server.command("upgrade")
    server.config["volume"]["copier_bytes_per_second"] = "128KiB"
    server.start()
    volume.write(SIZE - BLOCK - 512, 1024)
    wait_until(lambda: any(0 < job["done_bytes"] < SIZE / 2 for job in server.get("/jobs")), "progress")
    server.kill()
    del server.config["volume"]["copier_bytes_per_second"]
    await_sums(server.start())
    volume.verify()
    server.stop()
    volume.flip("a", SIZE - 4 * BLOCK)
    server.start()
    volume.verify(lost=SIZE - 4 * BLOCK)


def test_copies_that_differed_before_the_upgrade_are_reported_and_kept(specimen):
    volume = specimen("mirror", format=1)
    volume.flip("a", AT)
    volume.server.command("upgrade")
    volume.server.start()
    wait_until(lambda: volume.damage("differing") == [(AT, BLOCK)], "the difference to be found")
    volume.server.control("jobs", "--wait", status=None)
    volume.server.control("scrub", status=1)
    assert volume.holders(AT) == ["b"]


def test_nothing_else_changes_the_format(specimen):
    volume = specimen("mirror", format=1)
    server = volume.server
    volume.add_ssds("ssd")
    server.start().control("replace", "b", volume.image("new"), "--size", "8MiB")
    volume.entry("b")["path"] = "new.img"
    server.control("scrub")
    server.stop()
    assert (volume_of(server)["format"], volume_of(server)["checksums"]) == (1, False)
    for name in ("a", "new", "ssd"):
        assert volume.image(name).read_bytes()[8:20] == b"LULLDISK\1\0\0\0"
    server.config["volume"]["checksums"] = True
    assert "lull upgrade" in server.command("serve", status=2).stderr


def test_a_volume_that_is_up_to_date_is_left_alone(specimen):
    volume = specimen("mirror")
    before = list(volume.images())
    assert "nothing was changed" in volume.server.command("upgrade").stdout
    assert list(volume.images()) == before


@pytest.mark.parametrize("format", [1, 2])
def test_checksums_can_be_left_out_and_added_later(specimen, format):
    volume = specimen("single", format, volume={"size": SIZE, "checksums": False})
    server = volume.server
    server.command("upgrade")
    assert (volume_of(server)["format"], volume_of(server)["checksums"]) == (2, False)
    del server.config["volume"]["checksums"]
    assert not volume_of(server)["checksums"]
    server.command("upgrade")
    await_sums(server.start())
    server.stop()
    volume.flip("a", AT)
    server.start()
    volume.verify(lost=AT)


def test_refusals_change_nothing(specimen, configure):
    volume = specimen("mirror", format=1)
    server = volume.server
    assert "in use" in server.start().command("upgrade", status=1).stderr
    server.stop()
    before = list(volume.images())
    volume.unplug("b")
    assert "b.unplugged" in server.command("upgrade", status=1).stderr
    volume.plug_in("b")
    assert list(volume.images()) == before

    server.command("upgrade")
    before = list(volume.images())
    server.config["volume"]["checksums"] = False
    for command in ("upgrade", "serve"):
        assert "checksums" in server.command(command, status=2).stderr
    assert list(volume.images()) == before
    assert "lull create" in configure().command("upgrade", status=1).stderr


def test_a_disk_without_room_is_named_and_goes_without_until_it_is_replaced(configure):
    disks = file_disks(2, "1GiB")
    disks[0]["log_size"], disks[1]["size"] = "128KiB", "2GiB"
    server = configure(volume={"checksums": False, "extent_size": "64KiB"}, disks=disks).create()
    with server.start().client() as client:
        client.pwrite(b"kept" * MIB, 0)
    server.stop()
    del server.config["volume"]["checksums"]
    before = [server.disk_path(name).stat().st_mtime_ns for name in "ab"]
    refusal = server.command("upgrade", status=1).stderr
    assert "disk a" in refusal and "disk b" not in refusal and "--partial" in refusal
    assert [server.disk_path(name).stat().st_mtime_ns for name in "ab"] == before

    server.command("upgrade", "--partial")
    await_sums(server.start())
    assert [disk["checksums"] for disk in server.get("/disks")] == [False, True]
    assert "Disk a has no room for checksums" in server.control("status").stdout
    server.control("replace", "a", server.folder / "new.img", "--size", "2GiB")
    assert all(disk["checksums"] for disk in server.get("/disks"))
    with server.client() as client:
        assert client.pread(4 * MIB, 0) == b"kept" * MIB


def upgrade_until(server, disks, changes):
    """Kills the upgrade once the disks have had that many writes and flushes. Gives whether it got to its end."""
    counter = itertools.count()

    def count():
        if next(counter) == changes:
            for disk in disks:
                disk.powered = False
            process.kill()

    for disk in disks:
        disk.before_change = count
    server.write_config()
    with subprocess.Popen([LULL, "upgrade", server.config_path], stdout=subprocess.DEVNULL) as process:
        status = process.wait(PATIENCE_SECONDS)
    assert status in (0, -signal.SIGKILL)
    return status == 0


@pytest.mark.parametrize("shape, end", [("single", "power cut"), ("mirror", "kill -9")])
def test_an_upgrade_that_is_cut_short_leaves_a_whole_volume(specimen, shape, end):
    """The cuts lie ever further apart. A unit test cuts at every operation."""
    volume = specimen(shape, format=1)
    server = volume.server
    server.start().control("pin", "a", "--mode", "log")
    volume.write(AT)  # a live record, which the upgrade must keep or bring home
    server.stop()
    names = [disk["name"] for disk in server.config["disks"]]
    originals = {name: shutil.copy(volume.image(name), server.folder / f"{name}.old") for name in names}

    formats = set()
    for changes in (step * step for step in itertools.count()):
        for name, original in originals.items():
            shutil.copy(original, volume.image(name))
        disks = [volume.make_faulty(name) for name in names]
        finished = upgrade_until(server, disks, changes)
        for name, disk in zip(names, disks):
            disk.powered = False
            if end == "power cut":
                disk.drop_cache()
            volume.plug_in(name)
        print("cut short after", changes)
        formats.add(server.start().get("/status")["volume"]["format"])
        with server.client() as client:
            assert client.pread(SIZE, 0) == volume.contents
        server.await_state("healthy")
        server.stop()
        server.command("upgrade")
        server.start().control("scrub")
        assert server.get("/status")["volume"]["checksums"] and server.get("/damage") == []
        server.stop()
        if finished:
            break
    assert formats == {1, 2}
