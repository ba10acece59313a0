"""Volumes whose disks are other NBD servers."""

import pytest
from harness import MIB, file_disks, wait_until
from load import Load


@pytest.fixture
def nodes(serve, nbdkit):
    """Three server processes of 256 MiB each, by disk name."""
    lulls = [serve(volume={"size": "256MiB"}, disks=file_disks(1, "512MiB")) for _ in range(2)]
    return {"lull1": lulls[0], "lull2": lulls[1], "nbdkit": nbdkit(256 * MIB)}


@pytest.mark.parametrize("victim", ["lull1", "nbdkit"])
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
    server = serve(disks=[{"name": "far", "path": peer.uri, "power_control": {"sleep": ["true"], "wake": ["true"]}}])
    load = Load(server, 8 * MIB).fill()
    server.api("PATCH", "/disks/far", {"speed": "standby"})
    server.await_disk("far", speed="standby")
    peer.kill()  # as a node that is switched off while it sleeps
    peer.start()
    load.run()
    load.verify()
    assert (server.state(), server.get("/jobs")) == ("healthy", [])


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
