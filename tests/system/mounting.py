"""A served volume under a file system of this machine's kernel."""

import os
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from harness import require, run, wait_until


@contextmanager
def attached(server):
    """The volume as a block device, through FUSE and a loop device, so that no nbd module is needed."""
    require("nbdfuse", "losetup")
    if not all(os.access(path, os.W_OK) for path in ("/dev/fuse", "/dev/loop-control")):
        pytest.skip("needs root, for FUSE and loop devices")
    file = server.folder / "fuse" / "volume"
    file.parent.mkdir(exist_ok=True)
    with ExitStack() as stack:
        fuse = subprocess.Popen(["nbdfuse", "--connections=1", file, server.uri])
        stack.callback(fuse.wait, 60)
        stack.callback(run, "umount", "--lazy", file.parent, status=None)
        wait_until(file.exists, "nbdfuse")
        device = run("losetup", "--find", "--show", "--partscan", "--direct-io=on", file).stdout.strip()
        stack.callback(run, "losetup", "--detach", device)
        yield device


@contextmanager
def mounted(device, folder):
    folder.mkdir(exist_ok=True)
    run("mount", device, folder)
    try:
        yield folder
    finally:
        run("umount", folder)
