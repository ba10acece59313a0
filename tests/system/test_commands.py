"""The lull command, as a person or a script uses it."""

import json
import os
import pty
import re
import socket
import subprocess
import threading
from contextlib import suppress

import pytest
from harness import GIB, LULL, MIB, ROOT, file_disks, reserve_port, run, wait_until


def test_version():
    assert re.fullmatch(r"lull \d+\.\d+\.\d+\n", run(LULL, "--version").stdout)


@pytest.mark.parametrize(
    "words, message",
    [
        ([], "Usage"),
        (["stauts"], 'did you mean "status"'),
        (["serve"], "CONFIG is required"),
        (["check", "no-such.json"], "no-such.json: cannot open it"),
        (["status", "--admin", "nonsense"], "--admin must be HOST:PORT"),
        (["status", "--jsno"], "--jsno"),
        (["replay", "a.json", "trace", "--speed", "0"], "--speed"),
        (["pin", "a"], "give --speed, --mode or both"),
        (["init", "/dev/null"], "neither a block device nor a file"),
        (["init", "a.img", "a.img"], "the same as"),
        (["init", "a.img", "--layout", "raid5"], "layout.policy must be one of"),
    ],
)
def test_bad_usage_exits_2(words, message, tmp_path):
    result = run(LULL, *words, status=2, cwd=tmp_path)
    assert message in result.stderr and result.stdout == ""


def test_no_server_exits_1():
    with reserve_port() as unused:
        result = run(LULL, "status", "--admin", f"127.0.0.1:{unused.getsockname()[1]}", status=1)
    assert "start `lull serve`" in result.stderr


def test_manuals_have_every_command_and_option():
    commands = re.findall(r"^  ([a-z]+)  ", run(LULL, "--help").stdout, re.MULTILINE)
    assert {"create", "status", "replay"} <= set(commands)
    helps = "".join(run(LULL, command, "--help").stdout for command in commands)
    words = {f"lull {command}" for command in commands} | set(re.findall(r"--[a-z-]+", helps))
    page = run("man", "--warnings", "-l", ROOT / "docs" / "lull.1", env={**os.environ, "LC_ALL": "C"})
    assert page.stderr == ""
    for manual in (page.stdout, (ROOT / "docs" / "commands.md").read_text()):
        assert [word for word in words if word not in manual] == []


@pytest.mark.parametrize("count, layout", [(1, "stripe"), (2, "mirror"), (5, "pool")])
def test_init_writes_a_config_that_works(tmp_path, count, layout):
    files = [f"disk {index}.img" for index in range(count)]
    run(LULL, "init", *files, "--log", "log.img", "--size", "512M", "-o", "lull.json", cwd=tmp_path)
    created = json.loads(run(LULL, "create", tmp_path / "lull.json", "--json").stdout)
    status = json.loads(run(LULL, "check", tmp_path / "lull.json", "--json").stdout)["status"]
    assert status["policies"]["layout"]["policy"] == layout
    assert status["volume"]["size"] == created["size"] > 0
    assert [disk["role"] for disk in status["disks"]] == ["data"] * count + ["log"]
    assert (tmp_path / files[0]).stat().st_size == 512 * MIB
    assert "File exists" in run(LULL, "init", "x.img", "-o", "lull.json", cwd=tmp_path, status=1).stderr


def test_init_shows_what_each_layout_would_give_and_its_flags_give_that(tmp_path):
    files = [tmp_path / f"{index}.img" for index in range(3)]
    shown = run(LULL, "init", *files, "--size", "512M").stderr
    rows = re.findall(r"^ *([\d.]+ .iB) +(\d) +\d+ W +\d+ W +(--layout .*?) *$", shown, re.MULTILINE)
    assert [(may_fail, flags.removeprefix("--layout ")) for _, may_fail, flags in rows] == [
        ("0", "stripe"), ("0", "rotate"), ("1", "pool"), ("1", "pool --hosts 3"), ("1", "parity"),
        ("2", "parity --parities 2"),
    ]
    for size, _, flags in rows:
        config = tmp_path / f"{flags}.json"
        run(LULL, "init", *files, "--size", "512M", "--new", *flags.split(), "-o", config)
        assert size in run(LULL, "create", config, "--force").stdout
    assert "needs --layout parity" in run(LULL, "init", *files, "--new", "--parities", 2, status=2).stderr


def test_init_takes_block_devices(loop_device):
    device = loop_device(GIB)
    (disk,) = json.loads(run(LULL, "init", device).stdout)["disks"]
    assert os.path.samefile(disk["path"], device) and "size" not in disk and "role" not in disk


def test_check_says_how_far_a_volume_is(configure):
    server = configure()
    assert "not created yet" in server.command("check").stdout
    assert "Created volume vol" in server.command("create").stdout
    assert "can be served" in server.command("check").stdout
    server.config["layout"] = {"policy": "stripe"}
    refusal = server.command("check", status=2).stderr
    assert "mirror" in refusal and "stripe" in refusal


def test_views_show_what_the_api_gives(serve):
    server = serve(volume={"name": "shelf", "size": "64MiB"})
    status = server.control("status").stdout
    assert "Volume shelf is healthy: 64 MiB" in status and re.search(
        r"^b +ok +data +high", status, re.MULTILINE
    )
    assert "estimate" in server.control("energy").stdout
    assert "SEEKS" in server.control("disks").stdout
    assert server.control("jobs").stdout == "No jobs.\n"
    for name in ("status", "disks", "energy", "events", "jobs", "policies"):
        printed, served = json.loads(server.control(name, "--json").stdout), server.get(f"/{name}")
        assert list(printed) == list(served) if isinstance(served, dict) else len(printed) == len(served)
    assert "shelf" in run(LULL, "status", "--config", server.config_path).stdout


def test_energy_is_shown_from_a_server_that_counts_no_starts(serve):
    """After the package is upgraded, the server of the first release runs on until it is restarted."""
    reply = serve().get("/energy")
    for disk in reply["disks"]:
        del disk["starts"], disk["unloads"]

    def answer(listener):
        with listener.accept()[0] as connection:
            connection.recv(65536)
            connection.sendall(b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(reply).encode())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, args=[listener], daemon=True).start()
        shown = run(LULL, "energy", "--admin", f"127.0.0.1:{listener.getsockname()[1]}").stdout
    assert re.search(r"^a .* 0 +- +-$", shown, re.MULTILINE)


def test_policies_change(serve):
    server = serve()
    shown = server.control("policies", "power=timeout", "power.idle_seconds=90", "dispatch=fifo").stdout
    assert re.search(r"power +timeout .*idle_seconds=90", shown)
    assert "nothing changed" in server.control("policies", "power=offload", "--dry-run").stdout
    server.control("policies", "power.idle_seconds=default")
    policies = server.get("/policies")
    assert (policies["dispatch"]["policy"], policies["power"]["policy"]) == ("fifo", "timeout")
    assert "idle_seconds" not in policies["power"]
    assert "did you mean" in server.control("policies", "power=ofload", status=2).stderr


def test_pin_waits_for_the_speed(serve):
    quick = {"standby": {"down_seconds": 0.3, "up_seconds": 0.3}}
    server = serve(disks=file_disks(2, emulate=True, model=quick))
    assert "standby (pinned)" in server.control("pin", "b", "--speed", "standby", "--wait").stdout
    disks = json.loads(server.control("pin", "--all", "--speed", "high", "--wait", "--json").stdout)
    assert [disk["speed"] for disk in disks] == ["high", "high"]
    assert 'no disk "z"' in server.control("pin", "z", "--speed", "auto", status=1).stderr


def test_pin_all_passes_over_disks_that_cannot_be_pinned(serve):
    server = serve(disks=[*file_disks(2), {"path": "log.img", "size": "64MiB", "role": "log"}])
    pinned = json.loads(server.control("pin", "--all", "--mode", "log", "--json").stdout)
    assert [disk["name"] for disk in pinned] == ["a", "b"]
    assert "power_control" in server.control("pin", "--all", "--speed", "standby", status=1).stderr


def test_jobs_are_awaited_with_a_bar_on_a_terminal(serve):
    server = serve(volume={"copier_bytes_per_second": "16MiB"})
    with server.client() as client:
        client.pwrite(b"x" * (16 * MIB), 0)
    screen, terminal = pty.openpty()
    argv = [LULL, "scrub", "--admin", server.admin]
    result = subprocess.run(argv, stdout=subprocess.PIPE, stderr=terminal, text=True, check=True)
    os.close(terminal)
    assert re.search(rb"\(scrub\) \[#* *\] \d+% of", os.read(screen, 65536))
    os.close(screen)
    assert re.fullmatch(r"Job \d+ \(scrub\) is done: .*, 0 repaired\.\n", result.stdout)

    assert json.loads(server.control("scrub", "--no-wait", "--json").stdout)["state"] == "running"
    jobs = server.control("jobs", "--wait", "--json")
    assert [job["state"] for job in json.loads(jobs.stdout)] == ["done", "done"] and jobs.stderr == ""
    assert "is done" in server.control("drain").stdout


def test_disks_come_and_go(serve, tmp_path):
    server = serve(disks=file_disks(3), layout={"policy": "pool"}, volume={"size": "64MiB"})
    with server.client() as client:
        client.pwrite(b"kept" * MIB, 0)
    run(LULL, "add", "new.img", "--size", "256M", "--set", "model=ssd", "--admin", server.admin, cwd=tmp_path)
    assert (server.disk("new")["path"], server.disk("new")["model"]) == (str(tmp_path / "new.img"), "ssd")
    server.control("replace", "a", tmp_path / "a2.img", "--size", "256M")
    server.control("remove", "b")
    assert "128 MiB" in server.control("grow", "128M").stdout
    assert sorted(disk["name"] for disk in server.get("/disks")) == ["a", "c", "new"]
    with server.client() as client:
        assert client.get_size() == 128 * MIB and client.pread(4 * MIB, 0) == b"kept" * MIB


def test_events_can_be_followed(serve, tmp_path, cleanup):
    server = serve()
    output = tmp_path / "events"
    with output.open("w") as file:
        follower = subprocess.Popen([LULL, "events", "-f", "--json", "--admin", server.admin], stdout=file)
    cleanup.callback(follower.wait)
    cleanup.callback(follower.kill)
    for _ in range(2):
        server.control("scrub")
        wait_until(lambda: output.read_text().count("\n") >= len(server.get("/events")) > 0, "the events")
    printed = [json.loads(line)["id"] for line in output.read_text().splitlines()]
    assert printed == [event["id"] for event in server.get("/events")]


def test_run_script_creates_once_and_serves(configure):
    server = configure()
    script = ["env", f"LULL={LULL}", "sh", "-c", 'exec "$0" "$3"', ROOT / "tools" / "run"]
    with server.start(wrapper=script).client() as client:
        client.pwrite(b"first", 0)
    server.stop()
    with server.start(wrapper=script).client() as client:
        assert client.pread(5, 0) == b"first"
    assert server.log.count("Created volume") == 1 and "nbd-client" in server.log


def test_init_lists_the_largest_disks_first(tmp_path):
    for name, size in (("small", GIB), ("large", 2 * GIB), ("tiny", MIB)):
        with (tmp_path / name).open("wb") as file:
            file.truncate(size)
    config = json.loads(run(LULL, "init", "small", "large", "tiny", cwd=tmp_path).stdout)
    assert [os.path.basename(disk["path"]) for disk in config["disks"]] == ["large", "small", "tiny"]
    run(LULL, "init", "small", "large", "tiny", "--layout", "mirror", cwd=tmp_path, status=2)


def test_check_warns_of_what_cannot_work(configure):
    server = configure(
        disks=[{"name": "gone", "path": "gone.img"}],
        dispatch={"policy": "bid-hybrid"},
        power={"policy": "logstore"},
        nbd={"tls": {"certificate_file": "cert.pem", "key_file": "key.pem"}},
    )
    warnings = "\n".join(re.findall(r"^warning: .*", server.command("check").stdout, re.MULTILINE))
    assert all(word in warnings for word in ("disk gone", "bid-hybrid", "logstore", "cert.pem"))


def test_a_refused_replacement_leaves_no_file(serve, tmp_path):
    server = serve()
    assert (
        "too small" in server.control("replace", "a", tmp_path / "new.img", "--size", "16M", status=1).stderr
    )
    assert "--size" in server.control("add", tmp_path / "new.img", "--role", "log", status=1).stderr
    server.control("replace", "a", tmp_path / "new.img", "--size", "256M")
    assert server.disk("a")["path"] == str(tmp_path / "new.img")


def test_any_flag_beats_any_variable(serve, tmp_path):
    servers = {}
    for name in "ab":
        (tmp_path / name).write_text(f"token-{name}")
        servers[name] = serve(volume={"name": name}, admin={"token_file": str(tmp_path / name)})
    a, b = servers.values()

    def reached(variables, *flags):
        env = {**os.environ, **{f"LULL_{name}": str(value) for name, value in variables.items()}}
        return json.loads(run(LULL, "status", "--json", *flags, env=env).stdout)["volume"]["name"]

    by_address = {"ADMIN": a.admin, "TOKEN_FILE": tmp_path / "a"}
    for variables in (by_address, {"CONFIG": a.config_path}, {**by_address, "CONFIG": b.config_path}):
        assert reached(variables) == "a"
        assert reached(variables, "--admin", b.admin, "--token-file", tmp_path / "b") == "b"
        assert reached(variables, "--config", b.config_path) == "b"
    assert reached({"TOKEN_FILE": tmp_path / "b", "CONFIG": "no-such.json"}, "--admin", b.admin) == "b"
    assert reached({"ADMIN": b.admin, "TOKEN_FILE": tmp_path / "a"}, "--token-file", tmp_path / "b") == "b"
    # As from a shell variable that is not set. It must not mean the other server.
    empty = run(LULL, "status", "--admin", "", env={**os.environ, "LULL_ADMIN": a.admin}, status=2)
    assert "--admin: it is empty" in empty.stderr


def test_an_endless_answer_is_given_up():
    def answer(listener):
        with listener.accept()[0] as connection, suppress(OSError):
            connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            while True:
                connection.sendall(b" " * MIB)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, args=[listener], daemon=True).start()
        result = run(LULL, "status", "--admin", f"127.0.0.1:{listener.getsockname()[1]}", status=1)
    assert "far longer than any of lull's" in result.stderr
