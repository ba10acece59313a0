"""The set-up of docs/ceph.md, as it is written there, on a Ceph of one node that lives in the test's folder."""

import json
import os
import re
import signal
import subprocess
import uuid
from contextlib import suppress

import pytest
from harness import KIB, MIB, ROOT, commands, listens, require, reserve_port, run, wait_until
from load import Load

pytestmark = pytest.mark.ceph

# It listens only on loopback. There is no manager, and so no telemetry.
CEPH_CONF = """
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{port}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
run dir = {folder}
crash dir = {folder}
admin socket =
log file = {folder}/$name.log
mon cluster log file = {folder}/cluster.log
mon data = {folder}/mon
mon data avail crit = 1
osd data = {folder}/osd
osd objectstore = memstore
memstore device bytes = 4294967296
osd pool default size = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
{plugins}
[mon]
public addr = v2:127.0.0.1:{port}
"""

# For a Ceph that tools/test has unpacked and not installed.
PLUGINS = """
plugin dir = {0}/ceph
erasure code dir = {0}/ceph/erasure-code
osd class dir = {0}/rados-classes
"""


@pytest.fixture
def ceph(tmp_path, cleanup, monkeypatch):
    """A cluster with the pool `rbd`, which Ceph's programs find through $CEPH_CONF."""
    require("ceph", "ceph-mon", "ceph-osd", "rbd", "qemu-nbd")

    def start(*argv):
        daemon = subprocess.Popen([*argv, "--foreground"])
        cleanup.callback(daemon.wait)
        cleanup.callback(daemon.kill)

    fsid, osd, libraries = uuid.uuid4(), uuid.uuid4(), os.environ.get("CEPH_LIBRARIES")
    port = cleanup.enter_context(reserve_port()).getsockname()[1]
    plugins = PLUGINS.format(libraries) if libraries else ""
    (tmp_path / "ceph.conf").write_text(CEPH_CONF.format(fsid=fsid, port=port, folder=tmp_path, plugins=plugins))
    monkeypatch.setenv("CEPH_CONF", str(tmp_path / "ceph.conf"))
    for name in ("mon", "osd"):
        (tmp_path / name).mkdir()
    run("monmaptool", "--create", "--addv", "a", f"[v2:127.0.0.1:{port}]", "--fsid", fsid, tmp_path / "monmap")
    run("ceph-mon", "-i", "a", "--mkfs", "--monmap", tmp_path / "monmap")
    start("ceph-mon", "-i", "a")
    run("ceph", "osd", "new", osd)
    run("ceph-osd", "-i", "0", "--mkfs", "--osd-uuid", osd)
    start("ceph-osd", "-i", "0")
    run("ceph", "osd", "pool", "create", "rbd", "8")


class Export:
    """One of the page's qemu-nbd commands."""

    def __init__(self, command):
        self.command = command
        self.pid_file, self.socket = re.search(r"--pid-file=(\S+) --socket=(\S+)", command).groups()
        self.pid = None

    def start(self):
        run("sh", "-ec", self.command)
        with open(self.pid_file) as file:
            self.pid = int(file.read())

    def kill(self):
        if self.pid is not None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
            self.pid = None
            wait_until(lambda: not listens(f"unix:{self.socket}"), "the export to end")


def test_a_mirror_over_ceph_loses_nothing_with_either_export_or_the_ssd(ceph, tmp_path, cleanup, serve):
    def here(text):
        return text.replace("/run/", f"{tmp_path}/")

    make_images, start_exports = commands("ceph.md", "Set it up")
    run("sh", "-ec", make_images, timeout=180)
    exports = dict(zip("ab", map(Export, here(start_exports).splitlines())))
    for export in exports.values():
        cleanup.callback(export.kill)
        export.start()
    config = json.loads(here(re.search(r"```json\n(.*?)```", (ROOT / "docs/ceph.md").read_text(), re.DOTALL)[1]))
    config["disks"][2] |= {"path": "ssd.img", "size": "512MiB"}
    server = serve(**config)

    load = Load(server).fill()
    load.run()
    assert server.disk("ssd")["log_bytes"] > 0, "small writes go to the log"
    with server.client() as client:
        client.pwrite(b"c" * MIB, 64 * MIB)

        def is_a_hit():
            hits = server.get("/status")["volume"]["read_cache"]["hits"]
            assert client.pread(4 * KIB, 64 * MIB + 512 * KIB) == b"c" * 4 * KIB
            return server.get("/status")["volume"]["read_cache"]["hits"] > hits

        wait_until(is_a_hit, "a read to come from the cache")

    # The second round reads from the image that the first one made current again.
    for name, export in exports.items():
        with load.running():
            export.kill()
            server.await_disk(name, state="failed")
        load.verify()
        with load.running():
            export.start()
            server.await_disk(name, state="ok")
            server.await_state("healthy")
    server.control("scrub")
    load.run()
    assert server.disk("ssd")["log_bytes"] > 0

    server.stop()
    server.disk_path("ssd").unlink()
    server.start()
    load.verify()
    load.run()
