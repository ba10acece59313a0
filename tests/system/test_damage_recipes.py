"""The recipes of docs/damage.md, as they are written there, on a file system with a block that lull has lost."""

import os
import re

import pytest
from harness import MIB, ROOT, file_disks, require, run
from mounting import attached, mounted
from specimen import BLOCK, flip_byte, ranges_of


def files_named_by(heading, device, offset, length):
    page = (ROOT / "docs" / "damage.md").read_text()
    _, common, *_ = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    own = re.search(rf"### {heading}\n.*?```sh\n(.*?)```", page, re.DOTALL)[1]
    printed = run("sh", "-ec", f"device={device} offset={offset} length={length}\n{common}{own}").stdout
    return re.findall(r"/album/(.*)", printed)


def partition_of(device):
    run("partx", "--update", device)
    return f"{device}p1"


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
@pytest.mark.parametrize("partitioned", [False, True], ids=["whole", "partition"])
def test_a_lost_range_leads_to_its_file_and_goes_once_that_is_restored(serve, tmp_path, kind, partitioned):
    require("sfdisk", "partx", "debugfs", "filefrag", f"mkfs.{kind}")
    server = serve(volume={"size": "320MiB"}, disks=file_disks(1, "400MiB"))
    files = {name: os.urandom(MIB) for name in ("before", "my photo.jpg", "after")}
    with attached(server) as device:
        if partitioned:
            run("sfdisk", "--no-reread", "--no-tell-kernel", device, input="label: gpt\n5MiB,\n")
            device = partition_of(device)
        run(f"mkfs.{kind}", "-q", device)
        with mounted(device, tmp_path / "mount") as folder:
            (folder / "album").mkdir()
            for name, data in files.items():
                (folder / "album" / name).write_bytes(data)
    server.stop()
    block = files["my photo.jpg"][20 * BLOCK : 21 * BLOCK]
    flip_byte(server.disk_path("a"), server.disk_path("a").read_bytes().rindex(block))

    server.start().control("scrub", status=None)
    ((offset, length),) = ranges_of(server.get("/damage"), "lost")
    with attached(server) as device:
        device = partition_of(device) if partitioned else device
        if kind == "ext4":
            assert files_named_by("ext4", device, offset, length) == ["my photo.jpg"]
            assert sorted(files_named_by("ext4", device, offset - 4 * MIB, 64 * MIB)) == sorted(files)
        with mounted(device, tmp_path / "mount") as folder:
            assert files_named_by("XFS", device, offset, length) == ["my photo.jpg"]
            assert sorted(files_named_by("XFS", device, offset - 4 * MIB, 64 * MIB)) == sorted(files)
            photo = folder / "album" / "my photo.jpg"
            with pytest.raises(OSError, match="Input/output error"):
                photo.read_bytes()
            (folder / "restored").write_bytes(files[photo.name])
            (folder / "restored").rename(photo)
        with mounted(device, tmp_path / "mount") as folder:  # by now its old blocks are free
            run("fstrim", folder)
    assert ranges_of(server.get("/damage"), "lost") == []
