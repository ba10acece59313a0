"""Volumes whose disks are other NBD servers."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest
from harness import MIB, file_disks, wait_until
from load import Load
from peers import ONE_THREAD


@pytest.fixture
def nodes(serve, nbdkit):
    """Three server processes of 256 MiB each, by disk name."""
    lulls = [serve(volume={"size": "256MiB"}, disks=file_disks(1, "512MiB")) for _ in range(2)]
    return {"lull1": lulls[0], "lull2": lulls[1], "nbdkit": nbdkit(256 * MIB)}


@pytest.mark.parametrize("victim", ["lull1", "nbdkit"])
@pytest.mark.asan
def test_a_pool_over_three_servers_loses_nothing_when_one_is_killed_and_returns(serve, nodes, victim):
    disks = [{"name": name, "path": node.uri} for name, node in nodes.items()]
    pool = serve(volume={"size": "128MiB"}, disks=disks, layout={"policy": "pool", "copies": 2})
    load = Load(pool).fill()
    assert pool.disk(victim)["used_bytes"] > 0
    with load.running():
        nodes[victim].kill()
        pool.await_disk(victim, state="failed")
        load.advance()
        nodes[victim].start()
        pool.await_disk(victim, state="ok")
        pool.await_state("healthy")
    load.verify()

    pool.stop()
    nodes["lull2"].kill()  # so that the one that came back has to answer
    pool.start()
    load.verify()
    pool.stop()


def test_a_server_that_restarts_with_everything_flushed_costs_no_resync(serve, nbdkit):
    peer = nbdkit(256 * MIB)
    server = serve(
        disks=[{"name": "far", "path": peer.uri, "power_control": {"sleep": ["true"], "wake": ["true"]}}]
    )
    load = Load(server, 8 * MIB).fill()
    server.api("PATCH", "/disks/far", {"speed": "standby"})
    server.await_disk("far", speed="standby")
    peer.kill()  # as a node that is switched off while it sleeps
    peer.start()
    load.run()
    load.verify()
    assert (server.state(), server.get("/jobs")) == ("healthy", [])


@pytest.mark.tsan
def test_a_server_that_is_down_at_the_start_joins_when_it_is_up(serve, nbdkit):
    peer = nbdkit(256 * MIB)
    server = serve(disks=[*file_disks(1), {"name": "far", "path": peer.uri}])
    server.stop()
    peer.kill()
    server.start()
    assert peer.uri in server.disk("far")["problem"]
    load = Load(server, 8 * MIB).fill()
    peer.start()
    wait_until(lambda: server.state() == "healthy", "the remote disk to be taken back")
    server.stop()
    server.disk_path("a").unlink()
    server.start()
    load.verify()


@pytest.mark.parametrize("uri", ["nbd://127.0.0.1:port/", "nbd+carrier-pigeon:///", "nbd+unix:///"])
def test_a_uri_that_cannot_work_is_a_bad_config(configure, uri):
    assert uri in configure(disks=[{"name": "far", "path": uri}]).command("create", status=2).stderr


def test_a_remote_disk_is_reached_under_tls(serve, nbdkit, tmp_path):
    keys = tmp_path / "keys.psk"
    keys.write_text(f"lull:{os.urandom(32).hex()}\n")
    peer = nbdkit(256 * MIB, "--tls=require", f"--tls-psk={keys}")
    uri = peer.uri.replace("nbd://", "nbds://lull@") + f"/?tls-psk-file={keys}"
    server = serve(disks=[{"name": "far", "path": uri}])
    load = Load(server, 8 * MIB).fill()
    load.run(1000)
    server.restart()
    load.verify()


def test_a_server_that_hangs_is_taken_back_once_it_answers(serve, nbdkit):
    peer = nbdkit(256 * MIB, ONE_THREAD)
    server = serve(disks=[*file_disks(1), {"name": "far", "path": peer.uri, "timeout_seconds": 3}])
    load = Load(server, 8 * MIB)
    with load.running():
        with peer.frozen():
            server.await_disk("far", state="failed")
            load.advance()
        server.await_state("healthy")
    server.stop()
    server.disk_path("a").unlink()
    server.start()
    load.verify()


def test_a_node_that_was_left_asleep_is_woken_at_the_start(configure, nbdkit, tmp_path):
    peer, asked, up = nbdkit(256 * MIB), tmp_path / "asked", tmp_path / "up"
    wake = ["sh", "-c", 'touch "$0"; until test -e "$1"; do sleep 0.05; done', str(asked), str(up)]
    server = configure(
        disks=[{"name": "far", "path": peer.uri, "power_control": {"sleep": ["true"], "wake": wake}}]
    )
    server.create()
    peer.kill()
    with ThreadPoolExecutor(1) as thread:
        starting = thread.submit(server.start)
        wait_until(asked.exists, "the wake command")
        peer.start()
        up.touch()
        assert starting.result().state() == "healthy"


def test_check_does_not_take_an_unreachable_volume_for_a_new_one(configure, nbdkit):
    peer = nbdkit(256 * MIB)
    server = configure(disks=[{"name": "far", "path": peer.uri}]).create()
    peer.kill()
    result = server.command("check", status=None)
    assert "Connection refused" in result.stdout + result.stderr
    assert "not created" not in result.stdout


def test_a_server_that_shakes_hands_but_answers_nothing_holds_up_neither_start_nor_stop(
    configure, nbdkit, tmp_path
):
    control = tmp_path / "pause.sock"
    peer = nbdkit(256 * MIB, "--filter=pause", f"pause-control={control}")
    server = configure(
        disks=[*file_disks(1), {"name": "far", "path": peer.uri, "timeout_seconds": 2}]
    ).create()
    with socket.socket(socket.AF_UNIX) as switch:
        switch.connect(str(control))
        switch.sendall(b"p")
        assert switch.recv(1) == b"P"
        server.start()
        assert server.state() == "degraded"
        wait_until(lambda: "still trying" in server.log, "a retry")
        server.stop()


@pytest.mark.tsan
def test_a_lost_link_with_unflushed_writes_fails_the_volume_until_it_is_back_and_the_client_is_told(serve, nbdkit):
    peer = nbdkit(256 * MIB)
    server = serve(disks=[{"name": "far", "path": peer.uri}])
    with server.client() as client:
        client.pwrite(b"f" * 4096, 4096, nbd.CMD_FLAG_FUA)
        client.pwrite(b"x" * 4096, 0)
        peer.kill()
        peer.start()
        with pytest.raises(nbd.Error):
            client.pread(4096, 0)
        assert client.pread(4096, 4096) == b"f" * 4096
        assert server.state() == "healthy"
        assert {"volume-failed", "writes-lost"} <= {event["kind"] for event in server.get("/events")}
        with pytest.raises(nbd.Error):
            client.flush()
        client.flush()


def test_zeroes_that_keep_their_space_are_not_promised_to_be_fast(serve, nbdkit):
    peer = nbdkit(256 * MIB, "--filter=nozero", "zeromode=emulate")  # offers WRITE_ZEROES, and writes them
    with serve(disks=[{"name": "far", "path": peer.uri}]).client() as client:
        client.pwrite(b"x" * MIB, 0)
        with pytest.raises(nbd.Error, match="not supported"):
            client.zero(MIB, 0, nbd.CMD_FLAG_NO_HOLE | nbd.CMD_FLAG_FAST_ZERO)
        assert client.pread(MIB, 0) == b"x" * MIB
        client.zero(MIB, 0, nbd.CMD_FLAG_NO_HOLE)
        assert client.pread(MIB, 0) == bytes(MIB)
