"""The server dies, or its host lets it down, and no answered write is lost."""

import ctypes
import errno
import os
import random
import subprocess

import nbd
import pytest
from harness import MIB, PATIENCE_SECONDS, file_disks, require, run, wait_until
from load import Load
from peers import ONE_THREAD, reconnecting_drive


def test_100_rounds_of_kill_9_lose_no_answered_write(serve, layout):
    # Small extents, so that the load's zeroing frees some and first writes go on to the last round.
    server = serve(**{**layout, "volume": {"size": "128MiB", "extent_size": "256KiB"}})
    load = Load(server, 16 * MIB)
    chance = random.Random(9)
    for _ in range(100):
        with load.running(errors_allowed=True):
            load.advance(chance.randint(1, 100))
            server.kill()
        server.start()
        load.verify()
    server.await_state("healthy")
    server.restart()
    load.verify()


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_spdk_3685_a_reconnecting_qemu_sees_no_error_across_a_restart(
    serve, layout, ending, cleanup, tmp_path
):
    require("qemu-io")
    server = serve(**layout)
    blocks = [f"-P {number % 251 + 1} {number * 64}k 64k" for number in range(600)]
    script = "".join(f"write -q {block}\nsleep 2\n" for block in blocks)
    script += "".join(f"read -q {block}\n" for block in blocks)
    output = tmp_path / "qemu-io.log"
    argv = ["qemu-io", "--cache=writeback", "--image-opts", reconnecting_drive(server)]
    argv += [f"--cmd={line}" for line in script.splitlines()]
    with output.open("wb") as log:
        qemu = subprocess.Popen(argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    cleanup.callback(qemu.wait)
    cleanup.callback(qemu.kill)

    with server.client() as client:
        wait_until(lambda: client.pread(1, 64 << 10) == b"\2", "QEMU to write")
    getattr(server, ending)()
    assert qemu.poll() is None
    server.start()
    assert (qemu.wait(PATIENCE_SECONDS), output.read_text()) == (0, "")


def test_a_full_file_system_gives_enospc_and_loses_nothing(serve, layout, file_system):
    folder = file_system(256 * MIB)
    disks = [{**disk, "path": str(folder / disk["path"])} for disk in layout["disks"]]
    server = serve(**{**layout, "disks": disks})
    load = Load(server, 8 * MIB).fill()
    ballast = folder / "ballast"
    run("fallocate", "--length", os.statvfs(folder).f_bavail * 4096 - 4 * MIB, ballast)

    written = {}
    with server.client() as client:
        with pytest.raises(nbd.Error) as refusal:
            for at in range(8 * MIB, 128 * MIB, MIB // 4):
                data = os.urandom(MIB // 4)
                client.pwrite(data, at)
                written[at] = data
        assert refusal.value.errnum == errno.ENOSPC
        load.verify()
        # With parity, a replay that found no room is made up for later, by a rebuild of its range.
        well = {"ok", "rebuilding"} if layout["layout"]["policy"] == "parity" else {"ok"}
        assert {disk["state"] for disk in server.get("/disks")} <= well

        ballast.unlink()
        run("sync", "--file-system", folder)
        client.pwrite(data, at, nbd.CMD_FLAG_FUA)
        written[at] = data
    server.kill()
    server.start()
    load.verify()
    with server.client() as client:
        assert all(client.pread(len(data), at) == data for at, data in written.items())


def test_a_hung_disk_times_out_and_the_mirror_carries_on(serve, file_system):
    require("fsfreeze")
    folder = file_system(256 * MIB)
    hung = {"name": "hung", "path": str(folder / "hung.img"), "size": "256MiB", "timeout_seconds": 5}
    server = serve(disks=[*file_disks(1), hung])
    load = Load(server)
    with load.running():
        run("fsfreeze", "--freeze", folder)
        try:
            server.await_disk("hung", state="failed")
            load.advance()
            assert server.state() == "degraded"
            assert "timed out" in server.disk("hung")["problem"]
            assert "earlier operations" in server.control("replace", "hung", status=1).stderr
        finally:
            run("fsfreeze", "--unfreeze", folder)
        server.await_state("healthy")
    server.stop()
    server.disk_path("a").unlink()
    server.start()
    load.verify()


def test_files_that_hang_hold_up_no_other_file(serve, file_system):
    """io_uring has 64 queues for writes to files. Of 16 files, one nearly always shares with 16 others."""
    require("fsfreeze")
    folder = file_system(512 * MIB)
    disks = file_disks(32, "64MiB", timeout_seconds=20)
    for disk in disks[1::2]:
        disk.update(path=str(folder / disk["path"]), timeout_seconds=5)
    server = serve(disks=disks, volume={"size": "32MiB", "extent_size": "256KiB"})
    load = Load(server).fill()
    run("fsfreeze", "--freeze", folder)
    try:
        with server.client() as client:
            client.pwrite(bytes(4 * MIB), 0)  # to every disk at once
        load.fill()
        assert [server.disk(disk["name"])["state"] == "failed" for disk in disks] == [False, True] * 16
        load.run()
    finally:
        run("fsfreeze", "--unfreeze", folder)
    server.await_state("healthy")
    load.verify()


def test_sigterm_ends_a_server_whose_remote_disk_hangs(serve, nbdkit):
    peer = nbdkit(256 * MIB, ONE_THREAD)
    server = serve(disks=[*file_disks(1), {"name": "hung", "path": peer.uri, "timeout_seconds": 3}])
    load = Load(server, 8 * MIB).fill()
    with peer.frozen():
        server.stop()
    server.start().await_state("healthy")
    load.verify()


def forbid_io_uring():
    """A function for Popen's preexec_fn that does as Docker's default profile does."""
    allow, refuse = 0x7FFF0000, 0x00050000 | errno.EPERM
    seccomp = ctypes.CDLL("libseccomp.so.2")
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(allow))
    assert (
        seccomp.seccomp_rule_add(rules, refuse, seccomp.seccomp_syscall_resolve_name(b"io_uring_setup"), 0)
        == 0
    )
    return lambda: seccomp.seccomp_load(rules)


@pytest.mark.tsan
def test_threads_take_over_with_one_warning_where_io_uring_is_forbidden(configure):
    server = configure().create().start(preexec_fn=forbid_io_uring())
    load = Load(server)
    load.run(1000)
    server.kill()
    assert server.log.count("io_uring") == 1
    server.start()
    load.verify()


def test_the_load_would_notice_a_lost_sector(serve):
    server = serve()
    load = Load(server, 4 * MIB).fill()
    with server.client() as client:
        client.zero(512, MIB)
    with pytest.raises(AssertionError, match=f"sector at {MIB} "):
        load.verify()
