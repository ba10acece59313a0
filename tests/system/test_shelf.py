"""A whole shelf sleeps: under a real file system, as `lull init` sets it up, and within the wear budget."""

import json
import os

import pytest
from harness import GIB, LULL, MIB, file_disks, require, run, wait_until
from mounting import attached, mounted

CONTROL = {name: ["true"] for name in ("sleep", "wake", "park")}
CHORES = (
    "df .",
    "ls -R",
    "find . -size +1",
    "mkdir new$0; seq 9999 >new$0/numbers",
    "echo $0 >>journal",
    "rm album$0/photo7 film$0",
    "sync -f .",
    "fstrim .",
)


def hard_disks(server):
    return [disk for disk in server.get("/disks") if disk["role"] == "data"]


def await_sleep(server):
    wait_until(lambda: {disk["speed"] for disk in hard_disks(server)} == {"standby"}, "every hard disk to sleep")


def wake_ups(server):
    return [event["message"] for event in server.get("/events") if event["kind"] == "wake"]


@pytest.fixture
def ext4_image(tmp_path):
    require("mkfs.ext4", "nbdcopy", "fstrim")
    tree = tmp_path / "tree"
    for number in range(20):
        (tree / f"album{number}").mkdir(parents=True)
        for photo in range(50):
            (tree / f"album{number}" / f"photo{photo}").write_bytes(os.urandom(20_000))
        (tree / f"film{number}").write_bytes(os.urandom(3 * MIB))
    (tree / "journal").write_text("begun\n")
    run("mkfs.ext4", "-q", "-b", 4096, "-d", tree, tmp_path / "image", "1g")
    return tmp_path / "image"


@pytest.mark.parametrize(("layout", "count", "ssds"), [("stripe", 1, 1), ("pool", 4, 2), ("parity", 3, 2)])
def test_chores_on_ext4_wake_no_hard_disk_also_after_a_restart(serve, ext4_image, tmp_path, layout, count, ssds):
    logs = [{"path": f"ssd{index}", "size": "512MiB", "model": "ssd", "role": "log"} for index in range(ssds)]
    server = serve(
        volume={"size": GIB},
        disks=file_disks(count, "2GiB", power_control=CONTROL) + logs,
        layout={"policy": layout},
        power={"policy": "offload", "idle_seconds": 2},
    )
    run("nbdcopy", ext4_image, server.uri)

    def do_chores(turn):
        """With the kernel's caches cold, since the device is new."""
        with attached(server) as device, mounted(device, tmp_path / "mnt") as folder:
            for chore in CHORES:
                run("sh", "-ec", chore, turn, cwd=folder)
            assert (folder / "journal").read_text().split() == ["begun", *map(str, range(turn + 1))]

    server.control("drain")
    do_chores(0)
    for turn in (1, 2):
        server.control("drain")
        await_sleep(server)
        if turn == 2:
            server.restart()
            await_sleep(server)
        before, hits = wake_ups(server), server.get("/status")["volume"]["read_cache"]["hits"]
        do_chores(turn)
        assert wake_ups(server) == before
        assert server.get("/status")["volume"]["read_cache"]["hits"] > hits
    with attached(server) as device:
        run("e2fsck", "-fn", device)


@pytest.mark.parametrize(("ssds", "asleep"), [(2, 6), (1, 5), (0, 4)])
def test_init_gives_a_shelf_that_sleeps_through_writes(tmp_path, ssds, asleep):
    logs = [word for index in range(ssds) for word in ("--log", f"ssd{index}")]
    config = json.loads(run(LULL, "init", *"abcdef", *logs, "--size", "4G", cwd=tmp_path).stdout)
    if not ssds:  # as for hard disks, which files are not
        config["power"] = {"policy": "offload", "hosts_sleep": True}
    for disk in config["disks"][6:]:
        disk["model"] = "ssd"
    (tmp_path / "config").write_text(json.dumps(config))
    writes = (f"{second},0,write-fua,{second * 7919 % 8000 * MIB},4096\n" for second in range(0, 14400, 5))
    (tmp_path / "trace").write_text("seconds,client,op,offset,bytes\n" + "".join(writes))
    result = json.loads(run(LULL, "replay", tmp_path / "config", tmp_path / "trace", "--json").stdout)
    assert sum(disk["seconds_at"]["standby"] > 0.9 * result["seconds"] for disk in result["disks"]) == asleep


def test_the_status_says_that_another_ssd_would_let_the_last_disk_sleep(serve):
    ssd = {"path": "ssd", "size": "256MiB", "model": "ssd", "role": "log"}
    server = serve(disks=[*file_disks(2, power_control=CONTROL), ssd], power={"policy": "offload"})
    assert "another SSD" in server.control("status").stdout


def test_a_restart_does_not_refill_the_wear_budget(serve):
    power = {"policy": "timeout", "idle_seconds": 0.2, "starts_per_day": 1}
    server = serve(disks=file_disks(1, power_control=CONTROL), power=power)
    server.await_disk("a", speed="standby")
    server.restart()
    server.await_disk("a", speed="parked")
    assert server.disk("a")["starts_left"] < 0.1
