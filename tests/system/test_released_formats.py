"""Volumes in each released format must open, and read as they did when they were made.

Never change or remove an archive in tests/fixtures. For a new format, adapt fixture_recipes.py, name the format in
LULL_NEW_FIXTURES and run this file once: `LULL_NEW_FIXTURES=format-3 pytest tests/system/test_released_formats.py`.
"""

import hashlib
import json
import os

import pytest
from fixture_recipes import MARKED, RECIPES, make_fixture
from harness import wait_until
from specimen import BLOCK, FIXTURES, SIZE, flip_byte, is_unreadable, unpack


def archives(*names):
    """Runs a test on every archive, or on those of these names from format 2 on."""
    found = sorted(FIXTURES.glob("*/*.tar.xz"))
    if new := os.environ.get("LULL_NEW_FIXTURES"):
        found = [FIXTURES / new / f"{name}.tar.xz" for name in RECIPES]
    if names:
        found = [path for path in found if path.parent.name != "format-1" and name_of(path) in names]
    assert found, f"{FIXTURES} has no such archives"
    return pytest.mark.parametrize("archive", found, ids=lambda path: f"{path.parent.name}/{path.name}")


def name_of(archive):
    return archive.name.removesuffix(".tar.xz")


def digest(server):
    with server.client() as client:
        return hashlib.sha256(client.pread(client.get_size(), 0)).hexdigest()


@archives()
def test_a_released_volume_opens_whole(archive, configure):
    if not archive.exists():
        make_fixture(configure, name_of(archive), archive)
    server, facts = unpack(configure, archive)

    report = json.loads(server.command("check", "--json").stdout)
    assert report["clean"] == facts["clean"]
    server.start()
    if "cached" in facts:  # format 1 has no cache, and some of its volumes have empty logs
        assert any(disk["log_bytes"] for disk in report["status"]["disks"])
        assert bool(server.get("/status")["volume"]["read_cache"]["used_bytes"]) == facts["cached"]
    assert digest(server) == facts["sha256"]

    server.control("drain")
    wait_until(lambda: not any(disk["log_bytes"] for disk in server.get("/disks")), "empty logs")
    server.await_state("healthy")
    server.restart()
    server.control("scrub")
    assert server.get("/damage") == []
    assert digest(server) == facts["sha256"]


@archives("mirror-crashed", "rotate-crashed", "pool-crashed", "parity-clean", "parity-crashed", "parity-cut")
def test_a_released_volume_opens_without_the_disks_that_it_can_spare(archive, configure):
    server, facts = unpack(configure, archive)
    for disk in server.config["disks"]:
        if disk["name"] in facts["spare"]:
            disk["path"] += ".unplugged"
    assert digest(server.start()) == facts["sha256"]
    assert server.state() == "degraded"


@archives("stripe-clean", "mirror-clean", "mirror-upgraded")
def test_the_checksums_of_a_released_volume_still_count(archive, configure):
    """Checksums that a release could not make out would pass for unknown, and every read would still work."""
    server, _ = unpack(configure, archive)
    for image in server.folder.glob("*.img"):
        while (place := image.read_bytes().find(MARKED)) >= 0:
            flip_byte(image, place)
    with server.start().client() as client:
        assert is_unreadable(client, SIZE - BLOCK)
