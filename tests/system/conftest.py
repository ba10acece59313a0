"""Fixtures of the system tests. Each test has its own folder and ports, so they can run in parallel.

    def test_reads_back(serve):
        server = serve(disks=file_disks(2), layout={"policy": "stripe"})
        with server.client() as client:
            client.pwrite(b"data", 0)
        server.kill()
        server.start()
        assert server.state() == "healthy"

The binary is $LULL, or build/lull. With CI=true, a skipped test fails.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest

pytest.register_assert_rewrite("harness", "specimen")

from harness import LULL, Json, Server, file_disks, require, run  # noqa: E402
from peers import Nbdkit  # noqa: E402
from specimen import FIXTURES, Specimen, unpack  # noqa: E402

DISKS_BY_LAYOUT = {"stripe": 3, "mirror": 2, "rotate": 4, "pool": 4, "parity": 3}


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "asan: also run against the build with ASan and UBSan")
    config.addinivalue_line("markers", "tsan: the same, and against the ThreadSanitizer build")
    config.addinivalue_line("markers", "guest: boots a QEMU guest")
    config.addinivalue_line("markers", "install: takes many minutes, and has a stage of its own")
    config.addinivalue_line("markers", "ceph: needs Ceph, and has a stage of its own")
    config.option.reportchars += "s"  # always say what was skipped, and why
    os.environ["PATH"] += ":/usr/sbin:/sbin"


def fail_if_skipped_in_ci(report: pytest.TestReport | pytest.CollectReport) -> None:
    if report.skipped and os.environ.get("CI", "").lower() == "true":
        report.outcome = "failed"
        report.longrepr = f"CI may skip nothing: {report.longrepr}"


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport() -> Generator[None, Any, None]:
    fail_if_skipped_in_ci((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report() -> Generator[None, Any, None]:
    fail_if_skipped_in_ci((yield).get_result())


@pytest.fixture
def cleanup(tmp_path: Path) -> Iterator[ExitStack]:
    """Undoes a test's set-up in reverse order: servers end before the devices under them go."""
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, tmp_path, ignore_errors=True)  # disk images are large
        yield stack


@pytest.fixture
def configure(tmp_path: Path, cleanup: ExitStack) -> Callable[..., Server]:
    """configure(**config) writes a config, with two file disks and free ports unless it has its own."""
    assert LULL.is_file(), f"{LULL} is missing: run tools/build, or set LULL"
    servers: list[Server] = []

    def make(**config: Json) -> Server:
        server = Server(tmp_path / f"server{len(servers)}", config)
        servers.append(server)
        cleanup.callback(lambda: print(server.log))  # shown if the test fails
        cleanup.callback(server.close)
        return server

    return make


@pytest.fixture
def serve(configure: Callable[..., Server]) -> Callable[..., Server]:
    """serve(**config) configures, creates and starts. If still running at the end, it must stop cleanly."""
    return lambda **config: configure(**config).create().start()


@pytest.fixture
def loop_device(tmp_path: Path, cleanup: ExitStack) -> Callable[..., str]:
    """loop_device(size_bytes, sector_bytes=512) gives the path of a new block device on a sparse file."""
    require("losetup")
    if not os.access("/dev/loop-control", os.W_OK):
        pytest.skip("needs root, for write access to /dev/loop-control")
    files: list[Path] = []

    def make(size_bytes: int, sector_bytes: int = 512) -> str:
        file = tmp_path / f"loop{len(files)}.img"
        files.append(file)
        with file.open("wb") as backing:
            backing.truncate(size_bytes)
        result = run("losetup", "--find", "--show", "--sector-size", sector_bytes, file, status=None)
        if result.returncode != 0:
            pytest.skip(f"needs CAP_SYS_ADMIN and a free loop device: {result.stderr.strip()}")
        device = result.stdout.strip()
        cleanup.callback(run, "losetup", "--detach", device)
        return device

    return make


@pytest.fixture(params=DISKS_BY_LAYOUT)
def layout(request: pytest.FixtureRequest) -> dict[str, Json]:
    """Runs the test on each layout: serve(**layout) gives a volume of 128 MiB."""
    return {
        "volume": {"size": "128MiB"},
        "disks": file_disks(DISKS_BY_LAYOUT[request.param]),
        "layout": {"policy": request.param},
    }


@pytest.fixture
def specimen(configure: Callable[..., Server], cleanup: ExitStack) -> Callable[..., Specimen]:
    """specimen(shape, format=2, **config) gives a stopped volume with known contents.

    In format 1 it is a copy of a released volume. The shapes are single, mirror, mirror4, rotate and pool.
    """
    released = {"single": "single-clean", "mirror4": "mirror-crashed", "rotate": "rotate-crashed"}

    def make(shape: str, format: int = 2, **config: Json) -> Specimen:
        archive = FIXTURES / "format-1" / f"{released.get(shape, f'{shape}-clean')}.tar.xz"
        server, _ = unpack(configure, archive)
        server.config["layout"].pop("transform", None)
        server.config.update(config)
        if format == 2:  # the same config, on new disks, with extents large enough for blocks of 4 KiB
            server.config["volume"]["extent_size"] = "256KiB"
            for disk in server.config["disks"]:
                server.disk_path(disk["name"]).unlink()
            server.create()
        return Specimen(server, cleanup)

    return make


@pytest.fixture
def file_system(tmp_path: Path, cleanup: ExitStack, loop_device: Callable[..., str]) -> Callable[..., Path]:
    """file_system(size_bytes) gives the mount point of a new ext4 file system."""
    require("mkfs.ext4")

    def make(size_bytes: int) -> Path:
        device = loop_device(size_bytes)
        run("mkfs.ext4", "-q", "-m", "0", "-b", "4096", device)
        folder = tmp_path / Path(device).name
        folder.mkdir()
        result = run("mount", device, folder, status=None)
        if result.returncode != 0:
            pytest.skip(f"needs CAP_SYS_ADMIN, to mount a file system: {result.stderr.strip()}")
        cleanup.callback(run, "umount", "--lazy", folder)  # a killed server's writes hold it for a moment
        return folder

    return make


@pytest.fixture
def nbdkit(tmp_path: Path, cleanup: ExitStack) -> Callable[..., Nbdkit]:
    """nbdkit(size_bytes, *options) starts another NBD server, for use as a remote disk."""
    peers: list[Nbdkit] = []

    def make(size_bytes: int, *options: str) -> Nbdkit:
        peers.append(Nbdkit(tmp_path / f"nbdkit{len(peers)}.img", size_bytes, *options))
        cleanup.callback(peers[-1].close)
        return peers[-1].start()

    return make
