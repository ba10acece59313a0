"""Volumes in each released format must open, and read as they did when they were made.

Never change or remove an archive in tests/fixtures. For a new format, name it in LULL_NEW_FIXTURES and run this
file once: `LULL_NEW_FIXTURES=format-2 pytest tests/system/test_released_formats.py`.
"""

import hashlib
import json
import os
import random
import tarfile

import pytest
from harness import file_disks, wait_until
from specimen import FIXTURES, SIZE, unpack

HELD = {"transform": "off"}

# The layout, its data disks, the disks pinned to log mode, and how the server ends.
RECIPES = {
    "single-clean": ({"policy": "stripe"}, 1, "", "stop"),
    "stripe-clean": ({"policy": "stripe"}, 2, "", "stop"),
    "stripe-crashed": ({"policy": "stripe"}, 2, "a", "kill"),
    "mirror-clean": ({"policy": "mirror"}, 2, "b", "stop"),
    "mirror-crashed": ({"policy": "mirror"}, 4, "ad", "kill"),
    "rotate-clean": ({"policy": "rotate", **HELD}, 3, "", "stop"),
    "rotate-crashed": ({"policy": "rotate", "copies": 2, **HELD}, 4, "", "kill"),
    "pool-clean": ({"policy": "pool"}, 3, "", "stop"),
    "pool-crashed": ({"policy": "pool"}, 4, "bc", "kill"),
}


def scribble(client, contents, rng):
    for _ in range(25):
        offset = rng.randrange(SIZE - 100_000)
        length = rng.choice([1, 512, 4096, rng.randrange(1, 100_000)])
        if rng.random() < 0.25:
            client.zero(length, offset)
            contents[offset : offset + length] = bytes(length)
        else:
            data = (rng.randbytes(7) * length)[:length]
            client.pwrite(data, offset)
            contents[offset : offset + length] = data


def make_fixture(serve, name, archive):
    layout, disk_count, logging, end = RECIPES[name]
    config = {
        "volume": {"size": SIZE, "extent_size": "64KiB"},
        "disks": file_disks(disk_count, "8MiB" if disk_count > 1 else "64MiB"),  # which has full margins
        "layout": layout,
    }
    server = serve(**config)
    contents = bytearray(SIZE)
    rng = random.Random(name)
    with server.client() as client:
        scribble(client, contents, rng)
        for disk in logging:
            server.api("PATCH", f"/disks/{disk}", {"mode": "log"})
        scribble(client, contents, rng)
    assert not (logging or "transform" in layout) or any(disk["log_bytes"] for disk in server.get("/disks"))
    getattr(server, end)()

    facts = {"config": config, "clean": end == "stop", "sha256": hashlib.sha256(contents).hexdigest()}
    (server.folder / "facts.json").write_text(json.dumps(facts, indent=2))
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(archive, "x:xz") as tar:
        for file in [*sorted(server.folder.glob("*.img")), server.folder / "facts.json"]:
            tar.add(file, file.name)


def archives():
    new = os.environ.get("LULL_NEW_FIXTURES")
    found = (
        [FIXTURES / new / f"{name}.tar.xz" for name in RECIPES]
        if new
        else sorted(FIXTURES.glob("*/*.tar.xz"))
    )
    assert found, f"{FIXTURES} has no archives"
    return found


def digest(server):
    with server.client() as client:
        return hashlib.sha256(client.pread(client.get_size(), 0)).hexdigest()


@pytest.mark.parametrize("archive", archives(), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_volume_opens_whole(archive, serve, configure):
    if not archive.exists():
        make_fixture(serve, archive.name.removesuffix(".tar.xz"), archive)
    server, facts = unpack(configure, archive)

    assert json.loads(server.command("check", "--json").stdout)["clean"] == facts["clean"]
    server.start()
    assert digest(server) == facts["sha256"]

    server.control("drain")
    wait_until(lambda: not any(disk["log_bytes"] for disk in server.get("/disks")), "empty logs")
    server.await_state("healthy")
    server.restart()
    assert digest(server) == facts["sha256"]
