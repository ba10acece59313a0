"""Disks that appear late, and disks whose fault passes."""

import os
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from harness import LULL, MIB, PATIENCE_SECONDS, file_disks, require, run, wait_until
from load import Load

FOR_EVER = {"wait_for_disks_seconds": 3600}  # a start that waits when it should not fails the test


@contextmanager
def unplugged(path):
    away = path.rename(f"{path}.away")
    yield
    away.rename(path)


@contextmanager
def starting(server, **options):
    """The block runs while the start waits for a disk."""
    with ThreadPoolExecutor(1) as thread:
        start = thread.submit(server.start, **options)
        wait_until(lambda: "waiting up to" in server.log or start.done(), "the start to wait")
        assert not start.done()
        yield
        start.result()


@contextmanager
def refusing_writes(server, name):
    """The disk opens and reads, but fails every write. It is out of service inside the block."""
    run("chattr", "+i", server.disk_path(name))
    try:
        server.await_disk(name, state="failed")
        yield
    finally:
        run("chattr", "-i", server.disk_path(name))


@pytest.fixture
def fragile(serve, file_system):
    """A mirror whose disk b suits refusing_writes."""
    require("chattr")
    b = {"name": "b", "path": str(file_system(256 * MIB) / "b.img"), "size": "128MiB"}
    return serve(disks=[*file_disks(1, "128MiB"), b])


def verify_on_b_alone(server, load):
    server.await_state("healthy")
    server.stop()
    server.disk_path("a").unlink()
    server.config["volume"] = {}
    server.start()
    load.verify()


@pytest.mark.parametrize("late", ["b", "ab"])
def test_a_start_waits_for_late_disks_and_tells_systemd(configure, late):
    server = configure(volume=FOR_EVER, layout={"policy": "stripe"}).create()
    away = {name: server.disk_path(name).rename(server.folder / name) for name in late}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0lull-test-{server.port}")
        manager.settimeout(PATIENCE_SECONDS)
        with starting(server, env={**os.environ, "NOTIFY_SOCKET": f"@lull-test-{server.port}"}):
            for name in late:
                status, extension = manager.recv(4096).decode().split("\n")
                assert status.startswith(f'STATUS=Waiting for disk "{name}"')
                assert int(extension.removeprefix("EXTEND_TIMEOUT_USEC=")) > 3600e6
                away[name].rename(server.disk_path(name))
        assert [manager.recv(4096) for _ in range(2)] == [b"STATUS=", b"READY=1"]
    assert server.state() == "healthy"


def test_by_default_a_start_waits_for_a_device_but_not_for_a_file(configure, loop_device, cleanup):
    server = configure()
    link = Path(f"/dev/lull-test-{server.port}")
    link.symlink_to(loop_device(256 * MIB))
    cleanup.callback(link.unlink, missing_ok=True)
    cleanup.callback(Path(f"{link}.away").unlink, missing_ok=True)
    server.config["disks"][1] = {"name": "b", "path": str(link)}
    server.create()
    server.disk_path("a").unlink()
    away = link.rename(f"{link}.away")
    with starting(server):
        away.rename(link)
    assert [disk["state"] for disk in server.get("/disks")] == ["missing", "ok"]
    assert 'for disk "a"' not in server.log.partition("Serving")[0]


def test_a_start_waits_for_a_disk_that_joined_online_but_not_for_the_one_it_replaced(serve):
    server = serve(volume=FOR_EVER)
    new = server.folder / "new.img"
    server.control("replace", "b", new, "--size", "256MiB")
    server.stop()
    server.disk_path("b").unlink()
    away = new.rename(server.folder / "away")
    with starting(server):
        away.rename(new)
    assert (server.state(), server.disk("b")["path"]) == ("healthy", str(new))


def test_sigterm_ends_the_wait_and_nothing_is_written(configure):
    server = configure(volume=FOR_EVER).create()
    server.disk_path("b").unlink()
    before = server.disk_path("a").stat().st_mtime_ns
    with subprocess.Popen([LULL, "serve", server.config_path], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "waiting up to" in process.stderr.readline()
            process.terminate()
            assert process.wait(PATIENCE_SECONDS) == 0
        finally:
            process.kill()
    assert server.disk_path("a").stat().st_mtime_ns == before


@pytest.mark.tsan
def test_the_wait_ends_is_not_repeated_for_a_dead_disk_and_a_later_disk_is_taken_in(configure):
    server = configure(volume={"wait_for_disks_seconds": 0.5}).create()
    with unplugged(server.disk_path("b")):
        assert server.start().state() == "degraded"
        load = Load(server, 4 * MIB).fill()
        server.config["volume"] = FOR_EVER
        server.restart()
        assert 'gave up waiting for disk "b"' in server.log
        assert server.log.count("waiting up to") == 1
    verify_on_b_alone(server, load)


def test_another_disk_at_the_path_of_a_lost_one_is_left_alone(configure):
    server = configure().create()
    path = server.disk_path("b")
    with unplugged(path):
        server.start()
        run("truncate", "-s", "256MiB", path)
        wait_until(lambda: "has no readable label" in server.log, "a try of the blank disk")
        assert path.stat().st_blocks == 0

        stranger = configure().create().disk_path("b")
        before = stranger.stat().st_mtime_ns
        stranger.rename(path)
        wait_until(lambda: "belongs to another lull volume" in server.log, "a try of the stranger")
        assert (path.stat().st_mtime_ns, server.state()) == (before, "degraded")
    server.await_state("healthy")


def test_a_block_device_whose_fault_passes_is_taken_back_under_load(serve, loop_device):
    device = loop_device(256 * MIB)
    server = serve(disks=[*file_disks(1), {"name": "b", "path": device}])
    load = Load(server, 8 * MIB)
    with load.running():
        run("blockdev", "--setro", device)
        try:
            server.await_disk("b", state="failed")
            wait_until(lambda: "still trying" in server.log, "a try")
        finally:
            run("blockdev", "--setrw", device)
        server.await_state("healthy")
    server.control("replace", "b")  # as a script does that does not know that the disk is back
    server.control("replace", "b", status=1)
    verify_on_b_alone(server, load)


def test_replace_of_a_dead_disk_fails_and_works_once_the_disk_does(fragile):
    load = Load(fragile, 8 * MIB)
    with load.running():
        with refusing_writes(fragile, "b"):
            for _ in range(2):
                assert "could not be written" in fragile.control("replace", "b", status=1).stderr
        fragile.control("replace", "b")
        assert fragile.disk("b")["state"] == "ok"
    verify_on_b_alone(fragile, load)


def test_a_disk_that_flaps_stays_out_until_replace(fragile):
    load = Load(fragile, MIB)
    with load.running():
        for _ in range(4):
            with refusing_writes(fragile, "b"):
                assert "stays out" not in fragile.log
            fragile.await_state("healthy")
        with refusing_writes(fragile, "b"):
            wait_until(lambda: "stays out" in fragile.log, "the server to give up")
        assert "`lull replace b`" in fragile.log
        time.sleep(2.5)  # a try would come within a second
        assert fragile.disk("b")["state"] == "failed"

        fragile.control("replace", "b")
        with refusing_writes(fragile, "b"):
            load.advance()
    fragile.await_state("healthy")
    fragile.restart()
    assert [problem["kind"] for problem in fragile.get("/health")["problems"]] == ["disk-flapping"]
    fragile.control("health", "--acknowledge")
    verify_on_b_alone(fragile, load)


def test_a_disk_that_stays_dead_is_woken_ever_more_seldom(configure):
    control = {"sleep": ["true"], "wake": ["sh", "-c", "cat /proc/uptime >>wakes; false"]}
    server = configure(disks=file_disks(2, power_control=control)).create()
    server.disk_path("b").unlink()
    server.start()

    def has_slowed():
        times = [float(line.split()[0]) for line in (server.folder / "wakes").read_text().splitlines()]
        return len(times) > 2 and min(times[-1] - times[-2], times[-2] - times[-3]) > 2.5

    wait_until(has_slowed, "two long pauses in a row")
    assert server.log.count("still trying") == 1


@pytest.mark.parametrize("layout", ["mirror", "stripe"])
def test_a_reset_of_every_disk_at_once_goes_unnoticed_by_clients(serve, loop_device, layout):
    devices = {name: loop_device(256 * MIB) for name in "ab"}
    server = serve(disks=[{"name": name, "path": path} for name, path in devices.items()], layout={"policy": layout})
    load = Load(server, 8 * MIB)
    with load.running():
        run("blockdev", "--setro", *devices.values())
        try:
            wait_until(lambda: "lull tries again" in server.log, "a write to fail on a disk that is needed")
        finally:
            run("blockdev", "--setrw", *devices.values())
        server.await_state("healthy")
    load.verify()
