"""A fresh Debian with systemd, in a guest. Making one needs root."""

import json
import re
import shutil
import socket

import pytest
from guest import AGENT, Guest, cached, cached_kernel
from harness import GIB, run

MOUNT = "/mnt/vol"
PACKAGES = ["systemd", "systemd-sysv", "udev", "dbus", "sudo", "e2fsprogs", "nbd-client", "lvm2", "iproute2"]

# It starts early and is never stopped, so that it sees the whole boot.
AGENT_UNIT = """[Unit]
DefaultDependencies=no
[Service]
ExecStart=/bin/sh /agent
WorkingDirectory=/root
"""


def bootstrap(tree, depends):
    """Makes `tree` a root of this machine's release of Debian, from its mirror, that satisfies a package's Depends."""
    release = run("sh", "-c", ". /etc/os-release; echo $VERSION_CODENAME").stdout.strip()

    def make(folder):
        mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").stdout.split()
        if not mirrors:
            pytest.skip("needs a Debian mirror in apt's lists: run apt-get update")
        unfinished = folder.with_suffix(".new")
        shutil.rmtree(unfinished, ignore_errors=True)
        options = ("--variant=minbase", f"--include={','.join(PACKAGES)}")
        run("unshare", "--mount", "debootstrap", *options, release, unfinished, mirrors[0], timeout=3600)
        for arguments in (["update"], ["satisfy", "-y", "--no-install-recommends", depends]):
            run("chroot", unfinished, "apt-get", *arguments, timeout=3600)
        for bulky in ("var/cache/apt", "var/lib/apt/lists"):
            shutil.rmtree(unfinished / bulky)
            (unfinished / bulky).mkdir()
        unfinished.rename(folder)

    run("cp", "-a", cached("guest-root", (release, PACKAGES, depends), make), tree, timeout=600)
    (tree / "etc/apt/apt.conf.d/yes").write_text('APT::Get::Assume-Yes "true";\n')


def make_root_image(tree, image):
    """Makes `tree` fit to boot, and moves it into an image."""
    shutil.copy(next(cached_kernel().glob("modules/*-nbd.ko")), tree / "nbd.ko")
    (tree / "agent").write_text(AGENT)
    (tree / "etc/hostname").write_text("localhost\n")
    (tree / "etc/hosts").write_text("127.0.0.1 localhost\n")
    (tree / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    run("systemctl", "--root", tree, "add-wants", "sysinit.target", "agent.service")
    run("mkfs.ext4", "-q", "-d", tree, image, "4g", timeout=600)
    shutil.rmtree(tree)


class Machine:
    """A computer with hard disks a to e, which can be plugged in while it runs."""

    def __init__(self, folder, cleanup, tree):
        self.folder = folder
        self.cleanup = cleanup
        make_root_image(tree, folder / "root.img")
        for drive in "abcde":
            run("truncate", "-s", GIB, folder / f"{drive}.img")

    def boot(self, drives):
        devices = ["-drive", f"file={self.folder}/root.img,if=virtio,format=raw", "-device", "virtio-scsi-pci"]
        devices += ["-monitor", f"unix:{self.folder}/monitor,server,nowait"]
        for drive in "abcde":
            devices += ["-drive", f"file={self.folder}/{drive}.img,if=none,id={drive},format=raw"]
        for drive in drives:
            devices += ["-device", self._device(drive)]
        self.guest = Guest(self.folder, devices, own_root=True, systemd=True)
        self.cleanup.callback(self.guest.close)
        self.sh = self.guest.sh
        self.guest.until("systemctl -q is-active basic.target")

    def install_nbd_module(self):
        self.sh("mkdir -p /lib/modules/$(uname -r); mv /nbd.ko /lib/modules/$(uname -r); depmod")

    def plug_in(self, drive):
        with socket.socket(socket.AF_UNIX) as monitor:
            monitor.connect(f"{self.folder}/monitor")
            monitor.sendall(f"device_add {self._device(drive)}\n".encode())
            self.guest.until(f"ls /dev/disk/by-id | grep -q drive-{drive}")

    def state(self):
        return json.loads(self.sh("lull status --json"))["volume"]["state"]

    def pid(self, unit):
        return self.sh(f"systemctl show -P MainPID {unit}")

    def log(self, unit):
        return self.sh(f"journalctl -b -o cat -u {unit}")

    def await_mount(self):
        self.guest.until(f"mountpoint -q {MOUNT}")
        checked = self.log("systemd-fsck@dev-nbd0")
        assert "clean" in checked and "recovering journal" not in checked

    def check_for_errors(self):
        assert self.sh("systemctl --failed --no-legend") == ""
        assert not re.search("I/O error|EXT4-fs error|ordering cycle", self.sh("journalctl -b -o cat"))

    @staticmethod
    def _device(drive):
        return f"scsi-hd,drive={drive},serial=drive-{drive},rotation_rate=7200"
