"""`lull create` and `lull serve` as processes: what they print, keep and leave behind."""

import json
import os
import shlex
import signal
import socket

import pytest
import wire as w
from harness import KIB, LULL, MIB, PATIENCE_SECONDS, file_disks, require, run, wait_until
from wire import Wire


def printed_line(server, word):
    return wait_until(lambda: [line for line in server.log.splitlines() if word in line], "the line")[-1]


@pytest.mark.parametrize("listen", [{}, {"listen": "unix:a, b's"}])
def test_the_printed_lines_survive_a_shell_and_attach_qemu(serve, listen):
    require("qemu-system-x86_64")
    name = "it's $HOME, 100%?"
    server = serve(volume={"name": name}, nbd=listen)
    words = shlex.split(printed_line(server, "nbd-client"))
    assert words[words.index("-name") + 1] == name
    line = printed_line(server, "qemu-system") + " -S -nic none -display none -monitor stdio"
    run("sh", "-c", line, input="quit\n")


def test_systemd_hears_of_readiness_and_of_the_stop(configure):
    server = configure().create()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        address = f"lull-test-{server.port}"
        manager.bind("\0" + address)
        manager.settimeout(PATIENCE_SECONDS)
        server.start(env={**os.environ, "NOTIFY_SOCKET": "@" + address})
        assert manager.recv(100) == b"READY=1"
        server.stop()
        assert manager.recv(100) == b"STOPPING=1"


def test_sigterm_answers_the_requests_under_way_and_leaves_the_volume_clean(serve):
    server = serve(disks=file_disks(2, emulate=True))
    client = Wire(server.port).go()
    idle = Wire(server.port).go()
    client.send(b"".join(w.request(w.WRITE, at * MIB, KIB, cookie=at) + b"d" * KIB for at in range(40)))
    first = client.reply()
    server.process.send_signal(signal.SIGTERM)
    assert sorted([first[:2]] + [client.reply()[:2] for _ in range(39)]) == [(at, 0) for at in range(40)]
    assert client.rest() == idle.rest() == b""
    assert server.process.wait(PATIENCE_SECONDS) == 0
    server.process = None
    assert json.loads(server.command("check", "--json").stdout)["clean"]
    assert Wire(server.start().port).go().ask(w.READ, 39 * MIB, KIB).data == b"d" * KIB


@pytest.mark.parametrize("section", ["nbd", "admin"])
def test_a_port_in_use_is_refused_and_leaves_the_volume_clean(configure, section):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        server = configure(**{section: {"listen": address}}).create()
        assert address in server.command("serve", status=1).stderr
    assert json.loads(server.command("check", "--json").stdout)["clean"]


def test_a_refused_create_leaves_no_file_and_check_foresees_it(configure):
    server = configure(volume={"size": "1TiB"})
    server.command("check", status=2)
    server.command("create", status=2)
    assert not list(server.folder.glob("*.img"))

    server = configure(disks=[*file_disks(1), {"name": "b", "path": "b.img"}])
    assert '"size"' in server.command("create", status=1).stderr
    assert not list(server.folder.glob("*.img"))


def test_a_recording_has_each_request_and_can_be_replayed(configure, tmp_path):
    trace = tmp_path / "trace.csv"
    server = configure().create().start("--record", trace)
    one, other = Wire(server.port).go(), Wire(server.port).go()
    one.ask(w.WRITE, 5, 10, w.FUA)
    other.ask(w.READ, MIB, 4096)
    one.ask(w.READ, 1 << 60, 1)  # refused
    one.ask(w.TRIM, 0, MIB)
    other.ask(w.FLUSH)
    server.stop()
    rows = [line.split(",") for line in trace.read_text().splitlines()[1:]]
    expected = ["write-fua 5 10", f"read {MIB} 4096", f"zero 0 {MIB}", "flush 0 0"]
    assert [" ".join(row[2:]) for row in rows] == expected
    assert rows[0][1] == rows[2][1] != rows[1][1]
    assert json.loads(run(LULL, "replay", server.config_path, trace, "--json").stdout)["requests"] == 4


def test_a_recording_overwrites_only_an_earlier_one(configure, tmp_path):
    server = configure().create()
    assert "not a recording" in server.command("serve", "--record", server.disk_path("a"), status=2).stderr
    for _ in range(2):
        server.start("--record", tmp_path / "trace.csv")
        assert server.state() == "healthy"
        server.stop()


def test_a_recording_that_fails_costs_clients_nothing(configure):
    server = configure().create().start("--record", "/dev/full")
    client = Wire(server.port).go()
    assert client.ask(w.WRITE, 0, 1).error == 0
    wait_until(lambda: "recording to /dev/full has stopped" in server.log, "the warning")
    assert client.ask(w.READ, 0, 1).data == b"w"


def test_energy_counters_survive_a_restart_but_not_a_new_volume(configure, tmp_path):
    server = configure().create()
    state = tmp_path / "lull.energy"
    environment = {**os.environ, "STATE_DIRECTORY": str(tmp_path)}
    state.write_text('lull energy counters 1\n"a" 1e6 2e6 1 2 3 4 5 6 7 8\n"gone" 1 1 1 1 1 1 1 1 1 1\n')
    seen = 1e6
    for _ in range(2):
        server.start(env=environment)
        assert server.disk("a")["energy_joules"] > seen > server.disk("b")["energy_joules"]
        seen = server.disk("a")["energy_joules"]
        server.stop()
        assert float(state.read_text().splitlines()[1].split()[1]) >= seen

    state.write_text('lull energy counters 1\n"a" 1e6 2e')
    assert server.start(env=environment).disk("a")["energy_joules"] < 1e6
    server.stop()
    assert "is damaged" in server.log
    run(LULL, "create", server.config_path, "--force", env=environment)
    assert not state.exists()
