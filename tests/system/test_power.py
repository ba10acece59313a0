"""The power policies on the whole engine: synthetic loads in virtual time, and a new volume under a client."""

import json
import random

import pytest
from harness import GIB, KIB, LULL, MIB, run, wait_until

SSD = {"size": "1GiB", "model": "ssd", "role": "log"}


def disks(model, count, ssds=0):
    return [
        *({"name": f"d{i}", "size": "8GiB", "model": model} for i in range(count)),
        *({"name": f"s{i}", **SSD} for i in range(ssds)),
    ]


def scattered(op, per_second, start, end, within=GIB):
    pick = random.Random(start)
    times = (start + i / per_second for i in range(int((end - start) * per_second)))
    return [(time, op, pick.randrange(0, within, 4 * KIB)) for time in times]


@pytest.fixture
def replay(tmp_path):
    def run_replay(requests, **config):
        lines = (f"{time:.6f},0,{op},{offset},4096\n" for time, op, offset in sorted(requests))
        (tmp_path / "trace").write_text("seconds,client,op,offset,bytes\n" + "".join(lines))
        (tmp_path / "config").write_text(json.dumps(config))
        return json.loads(run(LULL, "replay", tmp_path / "config", tmp_path / "trace", "--json").stdout)

    return run_replay


def sleepers(result):
    """The disks that were in standby for most of the time."""
    return [disk for disk in result["disks"] if disk["seconds_at"]["standby"] > 0.8 * result["seconds"]]


@pytest.mark.parametrize(
    ("layout", "hdds", "ssds", "asleep"),
    [
        ("stripe", 1, 1, 1),
        ("stripe", 3, 0, 2),
        ("mirror", 2, 0, 0),
        ("mirror", 2, 1, 1),
        ("mirror", 2, 2, 2),
        ("mirror", 4, 0, 2),
        ("rotate", 4, 0, 3),
        ("rotate", 4, 1, 4),
        ("pool", 4, 0, 2),
    ],
)
def test_offload_lets_disks_sleep_through_writes_while_every_copy_has_a_host(
    replay, layout, hdds, ssds, asleep
):
    result = replay(
        scattered("write", 5, 0, 1800),
        volume={"size": "4GiB"},
        disks=disks("hdd", hdds, ssds),
        layout={"policy": layout},
        power={"policy": "offload"},
    )
    assert len(sleepers(result)) == asleep
    assert sum(disk["spin_ups"] for disk in result["disks"]) == 0
    assert result["latency_ms"]["max"] < 1000


@pytest.mark.parametrize(("per_second", "within"), [(5, MIB), (100, 4 * KIB)], ids=["warm", "one hot block"])
def test_a_read_wakes_the_disk_which_replays_and_sleeps_again(replay, per_second, within):
    writes = scattered("write", per_second, 0, 300, within)
    result = replay(
        [*writes, (100.005, "read", 2 * GIB)],
        disks=disks("hdd", 1, 1),
        power={"policy": "offload", "idle_seconds": 30},
    )
    hdd = result["disks"][0]
    assert hdd["spin_ups"] == 1
    assert hdd["seconds_at"]["standby"] > 180  # 70 of them before the read
    assert hdd["background_seconds"] > 0
    assert result["read_latency_ms"]["max"] == pytest.approx(11_000, abs=200)
    assert result["write_latency_ms"]["max"] < 1000


def test_a_full_log_is_drained_in_one_wake_up(replay):
    small = [*disks("hdd", 1), {"name": "s", **SSD, "size": "128MiB"}]
    result = replay(scattered("write", 10, 0, 2000), disks=small, power={"policy": "offload"})
    hdd = result["disks"][0]
    assert 1 <= hdd["spin_ups"] <= 2
    assert hdd["seconds_at"]["standby"] > 0.7 * result["seconds"]


def test_timeout_learns_not_to_sleep_between_close_requests(replay):
    reads = scattered("read", 1 / 40, 0, 8000)
    adaptive, fixed = (
        replay(reads, disks=disks("hdd", 1), power={"policy": "timeout", "starts_per_day": 0, "unloads_per_day": 0, **more})
        for more in ({}, {"idle_seconds": 20})
    )
    assert adaptive["disks"][0]["spin_ups"] < 10 < 150 < fixed["disks"][0]["spin_ups"]
    assert adaptive["energy_joules"] < fixed["energy_joules"]


def test_logstore_stays_at_low_speed_where_two_speed_cannot_and_replays_afterwards(replay):
    load = scattered("write", 80, 0, 200) + scattered("read", 1, 200, 700)
    ours, plain = (
        replay(load, disks=disks("two-speed", 2), power={"policy": p}) for p in ("logstore", "two-speed")
    )
    assert all(disk["seconds_at"]["high"] < 30 and disk["log_bytes"] == 0 for disk in ours["disks"])
    assert all(disk["seconds_at"]["high"] > 200 for disk in plain["disks"])
    assert ours["write_latency_ms"]["max"] < 1500  # what waited for a slowing disk goes to its log
    assert ours["energy_joules"] < 0.6 * plain["energy_joules"]


@pytest.mark.parametrize("policy", ["logstore", "two-speed", "div"])
def test_one_disk_of_a_pair_serves_while_the_other_changes_speed(replay, policy):
    load = scattered("read", 10, 0, 60) + scattered("read", 110, 60, 160) + scattered("read", 10, 160, 300)
    result = replay(load, disks=disks("two-speed", 2), power={"policy": policy})
    assert sum(disk["spin_ups"] for disk in result["disks"]) >= 1
    assert result["service_ms"]["max"] < 5000  # a change takes 7 s


@pytest.mark.parametrize("hdds", [1, 2])
def test_a_disk_of_a_new_volume_goes_to_sleep_under_writes_to_fresh_extents(serve, hdds):
    control = {"sleep": ["true"], "wake": ["true"]}
    files = [{**disk, "path": disk["name"]} for disk in disks("hdd", hdds, 1)]
    for disk in files[:hdds]:
        disk.update(size="256GiB", power_control=control)
    server = serve(disks=files, power={"policy": "offload", "idle_seconds": 2})
    offsets = iter(range(0, 128 * GIB, 64 * MIB))
    with server.client() as client:

        def asleep_after_a_write():
            client.pwrite(b"x" * 4096, next(offsets))
            client.flush()
            return server.disk("d0")["speed"] == "standby"

        wait_until(asleep_after_a_write, "standby")
        assert all(asleep_after_a_write() for _ in range(20))
