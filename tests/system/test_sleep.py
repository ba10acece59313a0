"""Disks that sleep, driven by a user's commands and watched through the kernel's own counters."""

import ctypes
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from harness import MIB, file_disks, run, wait_until
from load import Load

STATUS_ROUTES = [
    *(
        f"/api/v1/{name}"
        for name in ("status", "disks", "energy", "policies", "jobs", "events", "damage", "openapi.json")
    ),
    *("/", "/metrics", "/healthz"),
]
LOG_DISK = {"name": "log", "path": "log.img", "size": "1GiB", "model": "ssd", "role": "log"}


def noting_commands(file):
    """Power commands that only add their name to a file."""
    return {name: ["sh", "-c", f'echo {name} >>"$0"', str(file)] for name in ("sleep", "wake")}


def io_counters(device):
    """Of reads, writes, discards and flushes."""
    fields = Path("/sys/block", Path(device).name, "stat").read_text().split()
    return [int(fields[index]) for index in (0, 4, 11, 15)]


def pin(server, name, speed):
    server.api("PATCH", f"/disks/{name}", {"speed": speed})
    server.await_disk(name, speed=speed)


def events(server, kind):
    return [event for event in server.get("/events") if event["kind"] == kind]


def test_truenas_3042_a_sleeping_disk_sees_no_io_from_writes_flushes_and_polling(
    serve, loop_device, tmp_path
):
    device, notes = loop_device(256 * MIB), tmp_path / "notes"
    disk = {"name": "hdd", "path": device, "power_control": noting_commands(notes)}
    server = serve(disks=[disk, LOG_DISK], power={"policy": "offload", "idle_seconds": 0.5})
    server.await_disk("hdd", speed="standby")
    before, noted = io_counters(device), notes.read_text()

    blocks = [os.urandom(64 << 10) for _ in range(40)]
    with server.client() as client:
        for number, block in enumerate(blocks):
            client.pwrite(block, number * MIB)
            client.flush()
            assert client.pread(len(block), number * MIB) == block
            assert [server.http("GET", route)[0] for route in STATUS_ROUTES] == [200] * len(STATUS_ROUTES)
            time.sleep(0.1)  # so that the engine's timers come round too
    server.control("status")
    assert (io_counters(device), notes.read_text()) == (before, noted)
    assert server.disk("hdd")["speed"] == "standby"

    server.control("drain")
    assert io_counters(device) != before
    assert notes.read_text().startswith(noted + "wake\n")
    assert server.disk("log")["log_bytes"] == 0
    server.restart()
    with server.client() as client:
        assert [client.pread(len(blocks[0]), number * MIB) for number in range(len(blocks))] == blocks


@pytest.mark.asan
def test_off_loaded_writes_survive_kill_9(serve, tmp_path):
    disks = file_disks(2, power_control=noting_commands(tmp_path / "notes"))
    server = serve(
        disks=[*disks, LOG_DISK, {**LOG_DISK, "name": "log2", "path": "log2.img"}],
        power={"policy": "offload"},
    )
    load = Load(server, 8 * MIB).fill()
    for name in "abab":
        pin(server, name, "standby")
        with load.running(errors_allowed=True):
            load.advance()
            assert server.disk(name)["awaiting_bytes"] > 0
            server.kill()
        server.start()
        load.verify()
        server.await_state("healthy")


def test_a_disk_whose_writes_are_on_a_missing_log_is_not_served_as_current(serve, tmp_path):
    disks = [*file_disks(1, power_control=noting_commands(tmp_path / "notes")), LOG_DISK]
    server = serve(disks=disks, power={"policy": "offload"})
    load = Load(server, 4 * MIB).fill()
    pin(server, "a", "standby")
    load.run()
    server.kill()
    away = server.disk_path("log").rename(tmp_path / "away")
    assert "log.img" in server.command("serve", status=1).stderr
    with server.start("--salvage").client() as client:
        assert client.is_read_only()
    advice = server.control("health", status=1).stdout
    assert "Next: lull damage" in advice and "lull replace" not in advice
    server.stop()
    away.rename(server.disk_path("log"))
    server.start()
    load.verify()


@pytest.mark.parametrize("policy", ["timeout", "offload", "two-speed", "div", "logstore"])
@pytest.mark.asan
def test_speeds_change_under_load_and_nothing_is_lost(serve, policy):
    quick = {"down_seconds": 0.05, "up_seconds": 0.05}
    serving = {"half_turn_ms": 0, "flush_ms": 0, "megabytes_per_second": 1000}
    model = {
        "base": "two-speed",
        "seek_a_ms": 0,
        "seek_b_ms": 0,
        "high": serving,
        "low": {**serving, **quick},
    }
    server = serve(disks=file_disks(2, model=model, emulate=True), power={"policy": policy})
    load = Load(server, 8 * MIB)
    with load.running(errors_allowed=True):
        for name, speed, mode in [("a", "low", "log"), ("b", "low", "log"), ("a", "high", "replay")]:
            server.api("PATCH", f"/disks/{name}", {"mode": mode})
            pin(server, name, speed)
            load.advance(100)
        server.api("PATCH", "/disks/b", {"speed": "high"})
        assert not load.errors
        server.kill()
    server.start()
    load.verify()


@pytest.mark.tsan
def test_a_read_wakes_a_disk_and_the_event_names_the_client(serve, tmp_path):
    notes = tmp_path / "notes; $(not a shell) 'at all'"
    disks = file_disks(1, power_control=noting_commands(notes))
    server = serve(disks=disks, power={"policy": "timeout", "idle_seconds": 0.5})
    with server.client() as client:
        client.pwrite(b"data", 3 * MIB)
        server.await_disk("a", speed="standby")
        assert notes.read_text().endswith("sleep\n")
        noted = notes.read_text()
        assert client.pread(4, 3 * MIB) == b"data"
    assert notes.read_text().startswith(noted + "wake\n")
    cause = events(server, "wake")[-1]["cause"]
    assert (cause["what"], cause["offset"]) == ("read", 3 * MIB)
    assert "127.0.0.1" in cause["client"]


@pytest.mark.parametrize(
    "argv, words",
    [
        ([sys.executable, "-c", "exit('the relay is stuck')"], "the relay is stuck"),
        (["no-such-program"], "no-such-program"),
        (["sleep", "600"], "killed"),
    ],
    ids=["fails", "absent", "hangs"],
)
def test_a_sleep_command_that_does_not_work_is_an_event_and_loses_no_disk(serve, argv, words):
    server = serve(disks=file_disks(1, power_control={"sleep": argv, "wake": ["true"], "timeout_seconds": 3}))
    server.api("PATCH", "/disks/a", {"speed": "standby"})
    (refusal,) = wait_until(lambda: events(server, "power-refused"), "the refusal")
    assert words in refusal["message"]
    server.await_disk("a", state="ok", speed="high")
    Load(server).run()


def test_a_disk_without_power_control_is_never_reported_asleep(serve, loop_device):
    disks = [*file_disks(1), {"name": "b", "path": loop_device(256 * MIB)}]
    server = serve(disks=disks, power={"policy": "timeout", "idle_seconds": 0.01})
    time.sleep(1.5)
    for name in "ab":
        assert "power_control" in server.api("PATCH", f"/disks/{name}", {"speed": "standby"}, 409)["error"]
        assert server.disk(name)["speed"] == "high"


def test_e2b_2342_other_disks_and_http_answer_during_a_spin_up_of_35_seconds(serve):
    disks = file_disks(2)
    disks[0]["power_control"] = {"sleep": ["true"], "wake": ["sleep", "35"]}
    server = serve(disks=disks, layout={"policy": "stripe"})
    with server.client() as slow, server.client() as quick, ThreadPoolExecutor(1) as thread:
        offsets = {}
        for at in range(0, 8 * MIB, MIB // 8):
            slow.pwrite(b"data", at)
        for at in range(0, 8 * MIB, MIB // 8):
            reads = server.disk("a")["reads"]
            slow.pread(4, at)
            offsets["a" if server.disk("a")["reads"] > reads else "b"] = at
        pin(server, "a", "standby")
        waiting = thread.submit(slow.pread, 4, offsets["a"])
        server.await_disk("a", speed="changing")
        for _ in range(10):
            assert quick.pread(4, offsets["b"]) == b"data"
            assert server.disk("a")["speed"] == "changing"
        assert not waiting.done()
        assert waiting.result() == b"data"
    assert server.state() == "healthy"


def test_hd_idle_19_a_disk_that_another_program_woke_is_put_back_to_sleep(serve, loop_device, tmp_path):
    device, notes = loop_device(256 * MIB), tmp_path / "notes"
    disk = {"name": "a", "path": device, "power_control": noting_commands(notes)}
    server = serve(disks=[disk], power={"policy": "timeout", "idle_seconds": 0.5})
    server.await_disk("a", speed="standby")
    noted = notes.read_text()
    run("dd", f"if={device}", "of=/dev/null", "iflag=direct", "count=1")
    wait_until(lambda: notes.read_text() == noted + "sleep\n", "a second sleep command")
    assert events(server, "wake")[-1]["cause"]["what"] == "other program"


def test_systemd_32769_no_writable_handle_is_closed_while_serving(serve, loop_device, tmp_path, cleanup):
    in_close_write = 0x8
    device = loop_device(256 * MIB)
    commands = noting_commands(tmp_path / "notes")
    server = serve(disks=[*file_disks(1), {"name": "b", "path": device, "power_control": commands}])
    libc = ctypes.CDLL(None)
    watch = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)  # as udev watches
    cleanup.callback(os.close, watch)
    assert libc.inotify_add_watch(watch, device.encode(), in_close_write) > 0

    Load(server).run()
    pin(server, "b", "standby")
    pin(server, "b", "high")
    server.control("scrub")
    server.command("check", status=None)
    assert {server.http("GET", route)[0] for route in STATUS_ROUTES} == {200}
    with pytest.raises(BlockingIOError):
        os.read(watch, 4096)
    server.stop()
    assert os.read(watch, 4096)


def test_a_pool_disk_that_has_spent_its_starts_parks(serve):
    control = {name: ["true"] for name in ("sleep", "wake", "park")}
    power = {"policy": "offload", "awake": 2, "starts_per_day": 1}
    server = serve(disks=file_disks(3, power_control=control), layout={"policy": "pool"}, power=power)
    server.await_disk("c", speed="standby")
    pin(server, "c", "high")
    server.api("PATCH", "/disks/c", {"speed": "auto"})
    server.await_disk("c", speed="parked")
