"""Follows the README on a fresh Debian, from a clone of the last commit. `tools/test install` runs it."""

import json
import os

import pytest
from harness import ROOT, commands, require, run
from machine import MOUNT, Machine, bootstrap

pytestmark = [pytest.mark.guest, pytest.mark.install]

AWAIT_SERVER = "until build/lull status >/dev/null 2>&1; do kill -0 $!; sleep 1; done"


def in_root(tree, script, *options):
    """Compiling in the guest would take hours. The script's mounts and processes end with it."""
    unshare = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "--root", tree, "--wd", "/root"]
    shell = ["env", "-i", "PATH=/usr/sbin:/usr/bin", "HOME=/root", "sh", "-ec", script]
    return run(*unshare, *options, *shell, timeout=3600).stdout


def test_the_readme_works_as_written(tmp_path, cleanup):
    require("debootstrap", "git")
    if os.geteuid() != 0:
        pytest.skip("needs root, for debootstrap")
    serve, mount, unmount = commands("../README.md", "Try it")
    package, set_up = commands("../README.md", "Use it on your disks")

    tree = tmp_path / "tree"
    bootstrap(tree, "git")
    run("git", "clone", "--bare", f"file://{ROOT}", tree / "srv/lull.git")
    in_root(tree, "git clone file:///srv/lull.git")
    in_root(tree, f"cd lull\n{package}")
    # On a network of its own, where the default ports can be nobody else's.
    served = in_root(tree, f"cd lull\nip link set lo up\n{serve.strip()} &\n{AWAIT_SERVER}\nbuild/lull health", "--net")
    assert "mirror, healthy" in served

    machine = Machine(tmp_path, cleanup, tree)
    machine.boot("abc")
    machine.install_nbd_module()
    machine.guest.script(
        f"cd lull\nLULL=build/lull {serve.strip()} &\n{AWAIT_SERVER}\n{mount}mountpoint /mnt\n{unmount}kill $!\nwait $!"
    )

    machine.guest.until("test -b /dev/sdc && udevadm settle")
    machine.guest.script(set_up.replace("/sdx", "/sda").replace("/sdy", "/sdb").replace("/sdz", "/sdc"))
    machine.guest.script(commands("install.md", "Mount it")[0])
    machine.sh(f"mountpoint {MOUNT}")
    assert json.loads(machine.sh("lull status --json"))["volume"]["parities"] == 1
