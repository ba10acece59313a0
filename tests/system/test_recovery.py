"""Missing, replaced and damaged disks, as an admin meets them."""

import json
import shutil

import pytest
from harness import KIB, MIB, file_disks, run
from load import Load
from specimen import overwrite


def unplug(server, name):
    server.disk_path(name).rename(server.folder / f"{name}.away")


def plug_in(server, name):
    (server.folder / f"{name}.away").rename(server.disk_path(name))


def check(server, status):
    result = server.command("check", status=status)
    return (result.stdout + result.stderr).replace(str(server.folder), "")


def verify_without(server, name, load):
    """Proves that the other disks hold everything. It leaves the server stopped."""
    server.stop()
    unplug(server, name)
    server.start()
    load.verify()
    server.stop()


def test_disks_are_known_by_their_labels_in_any_order(serve, layout):
    server = serve(**layout)
    load = Load(server).fill()
    server.stop()
    first, second = server.disk_path("a"), server.disk_path("b")
    spare = first.rename(server.folder / "spare")
    second.rename(first)
    spare.rename(second)
    server.config["disks"].reverse()
    assert server.start().state() == "healthy"
    load.verify()


def test_a_mirror_starts_degraded_and_copies_only_what_changed_when_the_disk_returns(serve):
    server = serve()
    load = Load(server, 4 * MIB)
    with server.client() as client:
        client.pwrite(b"x" * (32 * MIB), 64 * MIB)
    server.stop()
    unplug(server, "b")
    report = check(server, 0)
    assert "degraded" in report and "b.img" in report

    server.start()
    assert (server.state(), server.disk("b")["state"]) == ("degraded", "missing")
    assert "missing" in server.control("status").stdout
    load.run()
    server.stop()
    plug_in(server, "b")
    server.start().await_state("healthy")
    assert 0 < server.disk("b")["bytes_written"] < 16 * MIB
    verify_without(server, "a", load)


def test_a_stripe_that_lacks_a_disk_names_it_and_does_not_start(configure):
    server = configure(layout={"policy": "stripe"}).create()
    unplug(server, "b")
    assert "b.img" in check(server, 1)
    assert "b.img" in server.command("serve", status=1).stderr
    plug_in(server, "b")
    assert server.start().state() == "healthy"


@pytest.mark.parametrize("old_disk", ["working", "missing"])
@pytest.mark.tsan
def test_a_disk_is_replaced_under_load(serve, old_disk):
    server = serve(disks=file_disks(2, "4GiB"))
    load = Load(server).fill()
    if old_disk == "missing":
        server.stop()
        unplug(server, "b")
        server.start()
    new = server.folder / "new.img"
    run("truncate", "-s", "4GiB", new)
    with load.running():
        server.control("replace", "b", new)
        server.await_state("healthy")
    assert new.stat().st_blocks * 512 < 256 * MIB, "a rebuild copies only what was written"
    server.config["disks"][1]["path"] = "new.img"
    verify_without(server, "a", load)


@pytest.mark.asan
def test_a_pool_gains_a_disk_grows_and_loses_one_under_load(serve):
    server = serve(volume={"size": "64MiB"}, disks=file_disks(3), layout={"policy": "pool"})
    load = Load(server).fill()
    with load.running():
        server.control("add", server.folder / "d.img", "--name", "d", "--size", "512MiB")
        server.control("grow", "128MiB")
        server.control("remove", "a")
    server.config["disks"] = file_disks(4)[1:]
    server.restart()
    assert (server.state(), server.get("/status")["volume"]["size"]) == ("healthy", 128 * MIB)
    verify_without(server, "b", load)


def test_a_rebuild_resumes_after_a_crash(serve):
    server = serve(volume={"copier_bytes_per_second": "1MiB"})
    load = Load(server).fill()
    run("truncate", "-s", "256MiB", server.folder / "new.img")
    server.api("POST", "/disks/b/replace", {"path": str(server.folder / "new.img")})
    assert server.state() == "rebuilding"
    server.kill()
    server.config["disks"][1]["path"] = "new.img"
    server.config["volume"] = {}
    server.start().await_state("healthy")
    verify_without(server, "a", load)


def test_reads_that_one_disk_fails_come_from_the_other(serve, nbdkit, tmp_path):
    trigger = tmp_path / "fail-reads"
    peer = nbdkit(256 * MIB, "--filter=error", "error-pread-rate=100%", f"error-pread-file={trigger}")
    server = serve(disks=[{"name": "bad", "path": peer.uri}, *file_disks(1)])
    load = Load(server).fill()
    trigger.touch()
    load.run(500)
    load.verify()
    assert server.disk("bad")["errors"] > 0
    assert any(event.get("disk") == "bad" for event in server.get("/events"))


@pytest.mark.parametrize("kept", "ab")
def test_split_histories_are_refused_until_one_is_chosen(configure, kept):
    server = configure().create()
    for alone, away in ("ab", "ba"):
        unplug(server, away)
        with server.start().client() as client:
            client.pwrite(alone.encode() * 4096, ord(alone) * MIB)
        server.stop()
        plug_in(server, away)
    for explanation in (check(server, 1), server.command("serve", status=1).stderr):
        assert "histor" in explanation and "--keep" in explanation

    server.start("--keep", kept).await_state("healthy")
    server.stop()
    unplug(server, kept)
    with server.start().client() as client:
        for name in "ab":
            assert client.pread(4096, ord(name) * MIB) == (name.encode() if name == kept else b"\0") * 4096


def test_an_old_image_of_a_disk_is_not_passed_off_as_current(serve):
    server = serve()
    server.stop()
    run("cp", "--sparse=always", server.disk_path("a"), server.folder / "old.img")
    load = Load(server.start()).fill()
    server.stop()
    shutil.move(server.folder / "old.img", server.disk_path("a"))
    server.start()
    load.verify()
    server.await_state("healthy")
    verify_without(server, "b", load)


@pytest.mark.parametrize("offset", [0, MIB, -MIB - 4 * KIB], ids=["signpost", "first", "last"])
def test_one_damaged_label_is_reported_and_mended(serve, offset):
    server = serve(disks=file_disks(1))
    load = Load(server, 4 * MIB).fill()
    server.stop()
    assert "label" not in check(server, 0)
    spared = 16 if offset < 0 else 0  # a last label without its magic is refused; see the next test
    overwrite(server.disk_path("a"), offset + spared, b"\xff" * (512 - spared))
    assert "label" in check(server, 0)
    server.start()
    load.verify()
    server.stop()
    assert "label" not in check(server, 0)


def test_the_only_copy_without_its_last_label_is_served_once_that_is_accepted(serve):
    server = serve(disks=file_disks(1))
    load = Load(server, 4 * MIB).fill()
    server.stop()
    overwrite(server.disk_path("a"), 255 * MIB - 4096, bytes(4096))
    assert "partly copied" in check(server, 1)
    server.start("--accept-loss")
    server.restart()
    load.verify()


def test_check_explains_a_disk_that_was_cut_short(configure):
    server = configure(layout={"policy": "stripe"}).create()
    run("truncate", "-s", "100MiB", server.disk_path("b"))
    report = check(server, 1)
    assert "b.img" in report and "100 MiB" in report


def test_check_tells_of_a_crash_and_writes_nothing(serve):
    server = serve()
    Load(server).run()
    server.kill()
    before = [server.disk_path(name).stat().st_mtime_ns for name in "ab"]
    report = json.loads(server.command("check", "--json").stdout)
    assert (report["can_serve"], report["clean"]) == (True, False)
    assert [server.disk_path(name).stat().st_mtime_ns for name in "ab"] == before
    server.start().stop()
    assert json.loads(server.command("check", "--json").stdout)["clean"]
