"""Disks that cannot give what the config promises."""

import json
import tempfile
from pathlib import Path

import pytest
from harness import MIB, file_disks


def on(*paths):
    return [{"name": name, "path": str(path), "size": "64MiB"} for name, path in zip("ab", paths)]


def findings(server):
    return [finding["message"] for finding in json.loads(server.command("check", "--json").stdout)["findings"]]


def test_copies_on_one_drive_are_warned_of_before_and_after_create(configure, loop_device):
    server = configure(disks=on("a.img", loop_device(64 * MIB)))
    [warning] = findings(server)
    assert warning.startswith('disks "a" and "b" are on one drive')
    assert "not created yet" in server.command("check").stdout
    assert warning in server.command("create").stderr
    assert findings(server) == [warning]


def test_one_copy_on_one_drive_is_no_cause_for_a_warning(configure):
    assert "one drive" not in configure(layout={"policy": "stripe"}).command("create").stderr


def test_a_disk_in_memory_is_warned_of_and_shares_no_drive(configure, cleanup):
    folder = cleanup.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))
    warnings = configure(disks=on("a.img", f"{folder}/b.img")).command("create").stderr
    assert "in memory (tmpfs)" in warnings and "one drive" not in warnings


def test_a_device_whose_flushes_the_kernel_drops_is_warned_of(configure, loop_device, cleanup):
    device = loop_device(64 * MIB)
    server = configure(disks=on(device))
    assert not [each for each in findings(server) if "flushes" in each]
    setting = Path("/sys/block", Path(device).name, "queue/write_cache")
    cleanup.callback(setting.write_text, setting.read_text())
    setting.write_text("write through")
    assert f"{Path(device).name}, to which the kernel sends no flushes" in server.command("create").stderr


def test_a_file_and_its_loop_device_are_refused_as_one_disk(configure, loop_device, tmp_path):
    server = configure(disks=on(loop_device(64 * MIB), tmp_path / "loop0.img"))
    assert "are the same disk" in server.command("create", "--force", status=1).stderr
    assert (tmp_path / "loop0.img").stat().st_blocks == 0


@pytest.mark.parametrize("command", [["add"], ["replace", "b"]])
def test_a_disk_that_joins_on_a_members_drive_is_warned_of(serve, command):
    server = serve(disks=file_disks(2), layout={"policy": "pool"})
    warning = server.control(*command, server.folder / "c.img", "--size", "256MiB").stderr
    neighbours = '"a", "b" and "c"' if command == ["add"] else '"a" and "b"'
    assert warning.startswith(f"lull: warning: disks {neighbours} are on one drive")
