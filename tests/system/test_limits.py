"""Who may connect, the stated limits, and clients that stall."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import wire as w
from harness import KIB, MIB, run, wait_until
from load import Load
from wire import Wire


def peak_memory_bytes(server):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1]) * KIB


def test_the_allow_list_admits_its_networks_only(serve):
    server = serve(nbd={"allow": ["127.0.0.1", "127.0.1.0/25"]})
    for source in ("127.0.0.1", "127.0.1.127"):
        assert Wire(server.port, source=source).go().ask(w.FLUSH).error == 0
    for source in ("127.0.0.2", "127.0.1.128"):
        with pytest.raises(ConnectionError):
            Wire(server.port, source=source)
        wait_until(lambda: re.search(rf"client {source}:\d+ .* not in nbd.allow", server.log), "the reason")


def test_a_client_past_the_connection_limit_is_told_so(serve):
    server = serve(nbd={"max_connections": 3})

    def admitted():
        client = Wire(server.port)
        return client.go() if client.verdict(w.LIST) == w.ACK else None

    clients = [wait_until(admitted, "room") for _ in range(3)]
    [(verdict, message)] = Wire(server.port).option(w.GO, w.info_request())
    assert verdict == w.POLICY and b"limit of 3 connections" in message
    assert "limit of 3 connections" in run("qemu-img", "info", server.uri, status=1).stderr
    clients.pop()
    assert wait_until(admitted, "room").ask(w.FLUSH).error == 0


def test_a_handshake_is_limited_in_time_but_an_idle_client_is_not(serve):
    server = serve(nbd={"handshake_seconds": 1})
    idle = Wire(server.port).go()
    assert Wire(server.port).rest() == b""
    wait_until(lambda: "its handshake took too long" in server.log, "the reason")
    assert idle.ask(w.FLUSH).error == 0


def test_oversized_input_is_refused_before_it_is_sent(serve):
    server = serve()
    client = Wire(server.port)
    client.send(b"IHAVEOPT\0\0\0\7\xff\xff\xff\xff")
    assert int.from_bytes(client.receive(20)[12:16], "big") == w.TOO_BIG
    client = Wire(server.port).go()
    client.send(w.request(w.WRITE, 0, 2**32 - 1))
    assert client.reply().error == w.EINVAL


def test_clients_cannot_flood_the_log(serve):
    server = serve()
    for _ in range(200):
        Wire(server.port, flags=0xFF).rest()
    server.stop()
    assert 0 < server.log.count("disconnected") <= 120


def test_reading_the_state_files_at_a_restart_takes_little_memory(serve):
    server = serve()
    first = peak_memory_bytes(server)
    server.restart()
    assert peak_memory_bytes(server) < first + 32 * MIB


def stalled_client(server, number):
    client = Wire(server.port).go()
    if number % 4 == 0:
        client.send(w.request(w.WRITE, 0, 32 * MIB) + b"s" * KIB)
    elif number % 4 == 1:
        client.send(w.request(w.READ, 0, 4096)[:11])
    else:
        client.send(w.request(w.READ, 0, 16 * MIB if number % 4 == 2 else 256 * KIB) * 200)
    return client


def test_256_connections_with_a_quarter_stalled_stay_within_the_memory_bound(serve):
    server = serve(nbd={"in_flight_size": "64MiB"})
    before = peak_memory_bytes(server)
    stalled = [stalled_client(server, number) for number in range(64)]
    clients = [Wire(server.port).go() for _ in range(192)]
    for round_number in range(5):
        blocks = [bytes([number, round_number]) * (32 * KIB) for number in range(len(clients))]
        for number, client in enumerate(clients):
            client.send(w.request(w.WRITE, number * 64 * KIB, 64 * KIB) + blocks[number])
        for number, client in enumerate(clients):
            assert client.reply().error == 0
            client.send(w.request(w.READ, number * 64 * KIB, 64 * KIB))
        assert [client.reply(64 * KIB).data for client in clients] == blocks
    # docs/nbd.md: the pool, the spare buffers, and each connection's own. Unbounded, it would be 50 GiB.
    assert peak_memory_bytes(server) - before < (64 + 64 + 1.25 * 256) * MIB
    server.stop()
    assert all(len(client.rest()) < 64 * MIB for client in stalled)


@pytest.mark.asan
def test_a_stalled_client_gives_up_the_memory_that_another_needs(serve):
    server = serve(nbd={"in_flight_size": "64MiB"})
    stalled = Wire(server.port).go()
    stalled.send(w.request(w.READ, 0, 64 * MIB))
    stalled.receive(16)
    assert Wire(server.port).go().ask(w.READ, 0, 32 * MIB).data == bytes(32 * MIB)
    assert len(stalled.rest()) < 64 * MIB
    wait_until(lambda: "it stalled while others were waiting" in server.log, "the reason")


@pytest.mark.asan
def test_large_requests_take_turns_in_a_small_pool(serve):
    server = serve(nbd={"in_flight_size": "64MiB"})

    def work(_):
        client = Wire(server.port).go()
        return [client.ask(kind, 0, 33 * MIB).error for kind in (w.WRITE, w.READ)]

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, range(4))) == [[0, 0]] * 4


@pytest.mark.tsan
def test_clients_http_threads_and_workers_run_side_by_side(configure, tmp_path):
    server = configure().create().start("--record", tmp_path / "trace.csv")
    load = Load(server, size=8 * MIB)

    def poll(route):
        return {server.http("GET", route)[0] for _ in range(20)}

    routes = ["/api/v1/status", "/api/v1/disks", "/api/v1/events", "/api/v1/energy", "/metrics", "/healthz"]
    with load.running(), ThreadPoolExecutor(len(routes)) as threads:
        answers = threads.map(poll, routes)
        server.api("POST", "/scrub", {})
        for policy in ("fifo", "deadline", "bid"):
            server.api("PATCH", "/policies", {"dispatch": {"policy": policy}})
        assert list(answers) == [{200}] * len(routes)
    server.restart()
    load.verify()
