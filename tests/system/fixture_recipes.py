"""How the volumes of the newest format in tests/fixtures were made. Older formats' recipes are in git."""

import hashlib
import json
import random
import tarfile
import threading
from dataclasses import dataclass

from faulty_disk import FaultyDisk
from harness import PATIENCE_SECONDS, file_disks, wait_until
from specimen import BLOCK, FIXTURES, SIZE, slots_start, unpack

MARKED = b"This block is at home, and unlike any other. ".ljust(BLOCK, b"-")  # the volume's last


@dataclass
class Recipe:
    layout: dict
    disks: int
    logging: str  # the disks whose writes stay in logs
    end: str  # "stop", "kill", or "cut" for a power cut in the middle of a parity update
    ssds: str = "s"
    spare: str = ""  # disks that the volume can do without, all at once
    upgraded_from: str = ""


def parity(count):
    return {"policy": "parity", "parities": count}


HELD = {"transform": "off"}
RECIPES = {
    "stripe-clean": Recipe({"policy": "stripe"}, 2, "a", "stop"),
    "stripe-crashed": Recipe({"policy": "stripe"}, 2, "a", "kill"),
    "mirror-clean": Recipe({"policy": "mirror"}, 2, "b", "stop", spare="a"),
    "mirror-crashed": Recipe({"policy": "mirror"}, 4, "abcd", "kill", "st", spare="b"),
    "mirror-upgraded": Recipe({"policy": "mirror"}, 2, "b", "stop", "", "a", "format-1/mirror-clean.tar.xz"),
    "rotate-clean": Recipe({"policy": "rotate", **HELD}, 3, "", "stop"),
    "rotate-crashed": Recipe({"policy": "rotate", "copies": 2, **HELD}, 4, "", "kill", spare="b"),
    "pool-clean": Recipe({"policy": "pool"}, 3, "b", "stop", spare="a"),
    "pool-crashed": Recipe({"policy": "pool"}, 4, "bc", "kill", spare="a"),
    "parity-clean": Recipe(parity(1), 4, "abcd", "stop", "st", spare="b"),
    "parity-crashed": Recipe(parity(2), 5, "abcde", "kill", "stu", spare="bc"),
    "parity-cut": Recipe(parity(2), 5, "abcde", "cut", "stu", spare="bc"),
}


def write(client, contents, offset, data):
    client.pwrite(data, offset)
    contents[offset : offset + len(data)] = data


def scribble(client, contents, rng):
    """It keeps off the last extent, so that this one is never dirty."""
    for _ in range(25):
        offset = rng.randrange(SIZE - 400_000)
        length = rng.choice([1, 512, 4096, rng.randrange(1, 100_000)])
        if rng.random() < 0.25:
            client.zero(length, offset)
            contents[offset : offset + length] = bytes(length)
        else:
            write(client, contents, offset, (rng.randbytes(7) * length)[:length])
    client.flush()


def begin(configure, recipe):
    """A stopped volume, and its config."""
    if recipe.upgraded_from:
        server, facts = unpack(configure, FIXTURES / recipe.upgraded_from)
        server.command("upgrade")
        return server, facts["config"]
    ssds = [{"name": name, "path": f"{name}.img", "size": "8MiB", "role": "log"} for name in recipe.ssds]
    config = {
        "volume": {"size": SIZE, "extent_size": "256KiB"},
        "disks": file_disks(recipe.disks, "8MiB") + ssds,
        "layout": recipe.layout,
    }
    return configure(**json.loads(json.dumps(config))).create(), config


def cut_an_update_short(server):
    """Drains the logs, and cuts the power once the first write of that has reached a slot."""

    def slots():
        return [disk.file.read_bytes()[slots_start(disk.file) :][:SIZE] for disk in disks]

    def halt_if_changed():
        if slots() != before:
            cut.set()
            killed.wait()

    server.stop()
    disks = []
    for entry in server.config["disks"]:
        if entry.get("role") != "log":
            disks.append(FaultyDisk(server.disk_path(entry["name"])))
            entry["path"] = disks[-1].uri
            del entry["size"]
    before = slots()
    cut, killed = threading.Event(), threading.Event()
    for disk in disks:
        disk.before_change = halt_if_changed
    server.start().api("POST", "/drain", {})
    assert cut.wait(PATIENCE_SECONDS)
    server.kill()
    for disk in disks:
        disk.close()
    killed.set()


def make_fixture(configure, name, archive):
    recipe = RECIPES[name]
    server, config = begin(configure, recipe)
    rng = random.Random(name)
    with server.start().client() as client:
        contents = bytearray(client.pread(SIZE, 0))
        write(client, contents, SIZE - BLOCK, MARKED)
        scribble(client, contents, rng)
    server.control("drain")
    server.control("jobs", "--wait")
    with server.client() as client:
        client.pread(BLOCK, SIZE - 2 * BLOCK)
        write(client, contents, SIZE - 3 * BLOCK, b"cached" * 100)
    server.control("drain")
    wait_until(lambda: not recipe.ssds or server.get("/status")["volume"]["read_cache"]["used_bytes"], "a cached line")
    server.restart()  # which saves the cache's index

    for disk in recipe.logging:
        server.api("PATCH", f"/disks/{disk}", {"mode": "log"})
    with server.client() as client:
        scribble(client, contents, rng)
    if recipe.end == "cut":
        cut_an_update_short(server)
    else:
        getattr(server, recipe.end)()

    facts = {
        "config": config,
        "clean": recipe.end == "stop",
        "sha256": hashlib.sha256(contents).hexdigest(),
        "cached": bool(recipe.ssds),
        "spare": list(recipe.spare),
    }
    (server.folder / "facts.json").write_text(json.dumps(facts, indent=2))
    archive.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(archive, "x:xz") as tar:
        for file in [*sorted(server.folder.glob("*.img")), server.folder / "facts.json"]:
            tar.add(file, file.name)
