"""The disks are the truth: after any change, and whatever their paths have become, no config needs an edit."""

import json
import os
import re
import subprocess
import sys

import pytest
from harness import LULL, MIB, file_disks, reserve_port, run
from specimen import QUICK

SSD = {"name": "s", "path": "s.img", "size": "64MiB", "model": "ssd", "role": "log"}
NOBODY = 65534


def fill(server):
    with server.client() as client:
        client.pwrite(b"kept" * MIB, 0)
    return server


def is_kept(server):
    with server.client() as client:
        return client.pread(4 * MIB, 0) == b"kept" * MIB


def facts(server, *keys):
    return {disk["name"]: tuple(disk[key] for key in keys) for disk in server.get("/disks")}


def test_roles_and_settings_follow_the_labels_when_paths_change_hands(serve):
    server = fill(serve(disks=[*file_disks(2), SSD]))
    server.stop()
    a, s = server.disk_path("a"), server.disk_path("s")
    a.rename(server.folder / "swap")
    s.rename(a)
    (server.folder / "swap").rename(s)
    server.start()
    assert facts(server, "role", "model", "path")["s"] == ("log", "ssd", str(a))
    assert facts(server, "role", "model", "path")["a"] == ("data", "hdd", str(s))
    assert server.state() == "healthy" and is_kept(server)


def test_the_survivor_is_not_blamed_when_it_moves_up_to_the_dead_disks_path(serve):
    server = fill(serve())
    server.stop()
    first, second = server.disk_path("a"), server.disk_path("b")
    second.rename(first)
    server.start()
    assert facts(server, "state", "path") == {"a": ("missing", str(second)), "b": ("ok", str(first))}
    assert "out of the config" not in server.log
    server.control("replace", "a", server.folder / "new.img", "--size", "256MiB")
    server.restart()
    assert server.state() == "healthy" and is_kept(server)


@pytest.mark.asan
def test_a_volume_restarts_when_no_disk_of_its_config_is_left(serve):
    server = fill(serve())
    for name in "ab":
        server.control("replace", server.disk_path(name), server.folder / f"{name}2.img", "--size", "256MiB")
    server.control("add", server.folder / "s.img", "--role", "log", "--size", "64MiB", "--set", "model=ssd")
    server.control("replace", "b", server.folder / "b3.img", "--size", "256MiB", "--set", "emulate=true")
    server.kill()
    server.disk_path("a").unlink()
    run("mkfs.ext4", "-qF", server.disk_path("b"))  # the old disks have found other uses
    assert json.loads(server.command("check", "--json").stdout)["can_serve"]
    server.start().await_state("healthy")
    assert facts(server, "model", "power_controlled") == {"a": ("hdd", False), "b": ("hdd", True), "s": ("ssd", False)}
    assert is_kept(server)

    server.stop()
    server.disk_path("b").unlink()
    assert "has moved to other disks" in server.command("create", status=1).stderr
    server.create("--force").start()
    assert set(facts(server, "path").values()) == {(str(server.disk_path(name)),) for name in "ab"}


def test_a_joining_drive_is_recorded_with_its_model(serve, loop_device):
    device = loop_device(256 * MIB)
    with open(f"/sys/block/{os.path.basename(device)}/queue/rotational") as flag:
        model, other = ("hdd", "ssd") if flag.read().strip() == "1" else ("ssd", "hdd")
    server = serve(disks=file_disks(2, model=other))
    server.control("replace", "b", device)
    server.restart()
    assert facts(server, "model", "state") == {"a": (other, "ok"), "b": (model, "ok")}


def test_saved_policies_outlast_a_restart_until_the_config_is_edited(serve):
    server = serve(disks=file_disks(2, emulate=True, model=QUICK))
    assert "ends at a restart" in server.control("policies", "dispatch=fifo").stderr
    server.restart()
    assert server.control("policies", "power=timeout", "power.idle_seconds=15m", "--save").stderr == ""
    server.restart()
    policies = server.get("/policies")
    assert (policies["dispatch"]["policy"], policies["power"]["idle_seconds"]) == ("bid", 900)
    assert "cannot be saved" in server.control("policies", "--save", "--dry-run", status=2).stderr
    assert 'such as "15m"' in server.control("policies", "power.idle_seconds=15x", status=2).stderr

    server.config["power"] = "offload"
    server.restart()
    assert server.get("/policies")["power"]["policy"] == "offload"


def test_a_change_that_cannot_be_saved_says_so(configure):
    server = configure().create().start(env={**os.environ, "STATE_DIRECTORY": "/nonexistent"})
    assert "until the server stops" in server.control("policies", "--save", status=1).stderr
    assert "cannot save" in server.control("replace", "b", server.folder / "b2.img").stderr


def test_inspect_and_init_read_a_volume_from_its_disks(serve, tmp_path):
    server = serve(disks=[*file_disks(3), SSD], layout="pool", volume={"name": "photos"})
    server.stop()
    (server.folder / "blank").write_bytes(bytes(MIB))
    given = ["s.img", "blank", "c.img", "a.img"]
    stamps = [(server.folder / name).stat().st_mtime_ns for name in given]

    report = json.loads(run(LULL, "inspect", "--json", *given, cwd=server.folder).stdout)
    assert [(disk["name"], disk["role"], disk["standing"]) for disk in report["disks"]] == [
        ("s", "log", "member"),
        (None, None, "unlabelled"),
        ("c", "data", "member"),
        ("a", "data", "member"),
    ]
    assert [disk["name"] for disk in report["volumes"][0]["absent"]] == ["b"]
    assert "unreadable" in run(LULL, "inspect", "absent", cwd=server.folder, status=1).stdout

    written = run(LULL, "init", "s.img", "c.img", "a.img", cwd=server.folder)
    assert "disk b is not among these" in written.stderr
    config = json.loads(written.stdout)
    assert [(disk["name"], disk.get("role")) for disk in config["disks"]] == [("a", None), ("c", None), ("s", "log")]
    assert (config["volume"]["name"], config["layout"]["policy"]) == ("photos", "pool")
    assert stamps == [(server.folder / name).stat().st_mtime_ns for name in given]

    (tmp_path / "again.json").write_text(written.stdout)
    (tmp_path / "trace").write_text("0,0,4096,w,0.0\n0,0,4096,r,1.0\n")
    run(LULL, "replay", tmp_path / "again.json", tmp_path / "trace")


@pytest.mark.parametrize(
    "words, layout, roles, doubt",
    [
        ("a.img b.img", "mirror", "data data", None),
        ("a.img", "stripe", "data", None),
        ("a.img b.img --new", "mirror", "data data", None),
        ("a.img b.img blank.img", "pool", "data data data", "blank.img is no part of volume vol"),
        ("a.img typo.img", "mirror", "data data", "paths do not exist"),
        ("a.img ../server1/a.img", "mirror", "data data", "several volumes"),
        ("a.img b.img --layout stripe", "stripe", "data data", "flags do not describe"),
        ("a.img --log b.img", "stripe", "data log", "b.img is not a log disk"),
        ("s.img", "stripe", "data", "only log disks|none of them has a table"),
    ],
)
def test_a_script_that_runs_init_and_forces_a_create_gets_what_it_names(configure, words, layout, roles, doubt):
    folder = configure(disks=[*file_disks(2), SSD]).create().folder
    configure().create()
    run("truncate", "-s", "256M", folder / "blank.img")
    said = run(LULL, "init", *words.split(), "-o", "new.json", cwd=folder).stderr
    assert re.search(doubt, said) and "Next" not in said if doubt else "Next" in said
    assert "--force would destroy" in run(LULL, "create", folder / "new.json", status=1).stderr
    run(LULL, "create", folder / "new.json", "--force")
    status = json.loads(run(LULL, "check", folder / "new.json", "--json").stdout)["status"]
    assert status["policies"]["layout"]["policy"] == layout
    assert [disk["role"] for disk in status["disks"]] == roles.split()


def test_init_serves_half_a_mirror_and_leaves_out_a_disk_that_cannot_be_read(serve):
    server = fill(serve())
    server.stop()
    with reserve_port() as dead:
        uri = f"nbd://127.0.0.1:{dead.getsockname()[1]}"
        written = json.loads(run(LULL, "init", uri, "b.img", cwd=server.folder).stdout)
    server.config.update({key: written[key] for key in written.keys() - {"nbd", "admin"}})
    assert server.start().state() == "degraded" and is_kept(server)


@pytest.mark.parametrize("host", ["127.0.0.1", "::ffff:127.0.0.1"])
def test_under_look_another_user_sees_but_cannot_change(serve, host):
    if os.geteuid() != 0:
        pytest.skip("needs root, to act as another user")

    def status_for(server, user, method, route):
        script = (
            "import http.client, sys; host, port, method, path = sys.argv[1:];"
            "link = http.client.HTTPConnection(host, int(port)); link.request(method, path);"
            "print(link.getresponse().status)"
        )
        argv = [sys.executable, "-c", script, host, str(server.admin_port), method, f"/api/v1{route}"]
        return int(subprocess.check_output(argv, user=user, cwd="/"))

    server = serve(admin={"local_users": "look"})
    assert status_for(server, NOBODY, "GET", "/health") == 200
    for method, route in [("POST", "/disks"), ("POST", "/disks/a/replace"), ("DELETE", "/disks/a"), ("POST", "/drain")]:
        assert status_for(server, NOBODY, method, route) == 403
    assert status_for(server, 0, "POST", "/drain") == 202
    assert "admin.local_users" not in server.log

    older = serve()
    assert status_for(older, NOBODY, "POST", "/drain") == 202
    assert "admin.local_users" in older.log


def test_what_cannot_grow_says_so(serve):
    server = serve(disks=file_disks(4), layout="rotate")
    assert "cannot grow" in server.control("grow", status=1).stderr
    assert "in use" in server.command("enlarge", status=1).stderr
    server.stop()
    assert "cannot grow" in server.command("enlarge", status=1).stderr
    assert "only a mirror" in server.command("convert", "pool", status=1).stderr
    assert "only become a pool" in server.command("convert", "stripe", status=2).stderr


def test_init_serves_a_volume_with_two_parities_that_lacks_a_disk(serve):
    server = fill(serve(disks=file_disks(4), layout={"policy": "parity", "parities": 2}))
    server.stop()
    server.disk_path("a").unlink()
    written = json.loads(run(LULL, "init", "d.img", "b.img", "c.img", cwd=server.folder).stdout)
    assert written["layout"] == {"policy": "parity", "parities": 2}
    server.config.update(disks=written["disks"], layout=written["layout"])
    assert "lull replace a NEW_DISK" in server.start().control("health", status=1).stdout
    server.control("replace", "a", server.folder / "new.img", "--size", "256MiB")
    server.restart()
    server.control("health")
    assert is_kept(server)
