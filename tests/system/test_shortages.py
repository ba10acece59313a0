"""A server that is short of threads, memory or descriptors, or whose output nobody reads."""

import fcntl
import json
import os
import re
import resource
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
import wire as w
from harness import GIB, KIB, LULL, MIB, PATIENCE_SECONDS, file_disks, listens, require, run, wait_until
from load import Load
from wire import Wire

ENOMEM = 12

# The address sanitizer would abort where lull is to see a failure, and its leak check needs a thread.
SHORT_OF_ALL = {**os.environ, "ASAN_OPTIONS": "allocator_may_return_null=1:detect_leaks=0"}


def process_figure(server, name):
    return int(re.search(rf"{name}:\s+(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1])


@contextmanager
def limited(server, kind, limit):
    before = resource.prlimit(server.process.pid, kind)
    resource.prlimit(server.process.pid, kind, (limit, before[1]))
    try:
        yield
    finally:
        resource.prlimit(server.process.pid, kind, before)


def as_own_user(server):
    """A wrapper under which the limit on tasks counts only this server's. Root has no such limit."""
    require("setpriv", "prlimit")
    if os.geteuid() != 0:
        pytest.skip("needs root, to run the server as another user")
    files = "+dac_override,+fowner"
    return ["setpriv", f"--reuid={2_000_000 + server.port}", f"--inh-caps={files}", f"--ambient-caps={files}"]


def scatter_and_trim(server):
    """Gives every extent of a GiB a home, and then takes them all away."""
    with server.client() as client:
        for at in range(0, GIB, 512 * KIB):
            client.pwrite(b"x" * 4096, at)
        client.flush()
        client.trim(GIB, 0)
        client.flush()
        assert client.pread(MIB, 5 * MIB) == bytes(MIB)


LARGE = {"volume": {"size": "1GiB", "extent_size": "1MiB"}, "disks": file_disks(2, "2GiB")}


def test_a_large_trim_takes_few_threads(serve):
    server = serve(**LARGE)
    scatter_and_trim(server)
    wait_until(lambda: server.disk_path("b").stat().st_blocks * 512 < 64 * MIB, "the space to be given back")
    assert process_figure(server, "Threads") < 40


def test_a_server_that_gets_no_further_thread_keeps_serving(configure):
    server = configure(**LARGE).create()
    server.start(wrapper=[*as_own_user(server), "prlimit", "--nproc=9"], env=SHORT_OF_ALL)
    scatter_and_trim(server)
    load = Load(server, 4 * MIB)
    load.run()
    server.stop()
    assert server.log.count("cannot start another thread") == 1
    assert server.start().state() == "healthy"
    load.verify()


@pytest.mark.parametrize("tasks", [1, 3, 4])
def test_too_few_threads_to_start_is_an_error_that_leaves_the_volume_clean(configure, tasks):
    """With four, the volume opens and closes, though io_uring gets no thread and cancels the writes."""
    server = configure().create()
    argv = [*as_own_user(server), "prlimit", f"--nproc={tasks}", LULL, "serve", server.config_path]
    assert "cannot start a thread" in run(*argv, status=1, env=SHORT_OF_ALL).stderr
    report = json.loads(server.command("check", "--json").stdout)
    assert (report["clean"], report["status"]["volume"]["state"]) == (True, "healthy")


def test_a_request_that_gets_no_memory_fails_alone(configure):
    server = configure().create().start(env=SHORT_OF_ALL)
    client = Wire(server.port).go()
    assert client.ask(w.WRITE, 0, 4096, w.FUA).error == 0
    with limited(server, resource.RLIMIT_AS, process_figure(server, "VmSize") * KIB + 32 * MIB):
        assert [client.ask(kind, 0, 64 * MIB).error for kind in (w.READ, w.WRITE)] == [ENOMEM] * 2
        assert client.ask(w.READ, 0, 4096).data == b"w" * 4096
    assert client.ask(w.READ, 0, 64 * MIB).error == 0


def test_a_server_without_descriptors_serves_its_clients_and_admits_more_later(serve):
    server = serve()
    client = Wire(server.port).go()
    with ThreadPoolExecutor(2) as threads:
        with limited(server, resource.RLIMIT_NOFILE, 3):
            late = threads.submit(lambda: Wire(server.port).go().ask(w.FLUSH).error)
            state = threads.submit(server.state)
            wait_until(lambda: "cannot accept NBD clients for now" in server.log, "the warning")
            assert client.ask(w.WRITE, 0, 4096, w.FUA).error == 0
        assert (late.result(), state.result()) == (0, "healthy")


def test_a_start_without_descriptors_is_an_error_and_not_a_missing_disk(configure):
    require("prlimit")
    server = configure(disks=file_disks(40, "64MiB"), layout={"policy": "pool"}).create()
    result = run("prlimit", "--nofile=40", LULL, "serve", server.config_path, status=1)
    assert "raise the limit on open files" in result.stderr


def full_pipe(path):
    """Makes a named pipe with no room left, and gives both of its ends."""
    os.mkfifo(path)
    reader = open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0)
    writer = open(path, "wb", buffering=0)
    writer.write(b"\n" * fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096))
    return reader, writer


def dropped_lines(server):
    return int(re.search(r"^lull_stderr_dropped_lines_total (\d+)$", server.http("GET", "/metrics")[1], re.M)[1])


@pytest.fixture
def unread(configure, cleanup, tmp_path):
    """A server whose stdout and stderr are a full pipe, and that pipe's other end.

    Its token is gone from a long path, so each SIGHUP logs a long line.
    """
    token = tmp_path.joinpath(*["t" * 250] * 12)
    token.parent.mkdir(parents=True)
    token.write_text("secret")
    server = configure(admin={"token_file": str(token)}).create()
    server.token = "secret"
    reader, writer = (cleanup.enter_context(end) for end in full_pipe(server.folder / "output"))
    server.process = subprocess.Popen([LULL, "serve", server.config_path], stdout=writer, stderr=writer)
    wait_until(lambda: listens(server.admin), "the server")
    token.unlink()
    return server, reader


@pytest.mark.tsan
def test_a_log_that_nobody_reads_blocks_nothing_and_counts_what_it_drops(unread):
    server, reader = unread
    load = Load(server, MIB)
    while dropped_lines(server) == 0:
        server.process.send_signal(signal.SIGHUP)
    load.run()
    load.verify()
    dropped = dropped_lines(server)

    text = bytearray()

    def read_notice():
        while more := reader.read(MIB):
            text.extend(more)
        return re.search(rb"(\d+) lines of the log were dropped", text)

    assert int(wait_until(read_notice, "the count in the log")[1]) == dropped
    assert b"Serving" in text


def test_a_server_whose_log_nobody_reads_stops_cleanly(unread):
    server, _ = unread
    assert server.state() == "healthy"
    server.stop()
    assert json.loads(server.command("check", "--json").stdout)["clean"]


def test_a_recording_that_nobody_reads_holds_up_neither_clients_nor_the_stop(configure, cleanup):
    server = configure().create()
    for end in full_pipe(server.folder / "trace"):
        cleanup.enter_context(end)
    server.start("--record", server.folder / "trace")
    Load(server, MIB).run()
    server.stop()
    assert "did not take the last requests" in server.log
    assert json.loads(server.command("check", "--json").stdout)["clean"]


def test_an_energy_file_that_hangs_does_not_keep_the_volume_from_closing(configure, file_system):
    require("fsfreeze")
    folder = file_system(16 * MIB)
    server = configure().create().start(env={**os.environ, "STATE_DIRECTORY": str(folder)})
    run("fsfreeze", "--freeze", folder)
    try:
        server.process.terminate()
        wait_until(lambda: json.loads(server.command("check", "--json").stdout)["clean"], "a clean volume")
    finally:
        run("fsfreeze", "--unfreeze", folder)
    assert server.process.wait(PATIENCE_SECONDS) == 0
    server.process = None
