"""Follows docs/install.md and guide.md in a guest with systemd. `tools/test install` runs it; it needs root."""

import json
import os
import re
import shutil
import socket
import time

import pytest
from file_load import FileLoad, check_files
from guest import AGENT, Guest, cached, cached_kernel
from harness import GIB, LULL, commands, require, run, wait_until

pytestmark = [pytest.mark.guest, pytest.mark.install]

MOUNT = "/mnt/vol"
PACKAGES = ["systemd", "systemd-sysv", "udev", "dbus", "sudo", "e2fsprogs", "nbd-client", "lvm2"]
SYSTEMDS_PATIENCE_SECONDS = 90

# It starts early and is never stopped, so that it sees the whole boot.
AGENT_UNIT = """[Unit]
DefaultDependencies=no
[Service]
ExecStart=/bin/sh /agent
WorkingDirectory=/root
"""


def bootstrap(depends):
    """A root of this machine's release of Debian, from its mirror, that satisfies a package's Depends."""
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

    return cached("guest-root", (release, PACKAGES, depends), make)


def make_root_image(folder):
    """Debian with what the package says that it depends on, and the package in ~/build."""
    run("cpack", "-B", folder, cwd=LULL.parent, timeout=300)
    (deb,) = folder.glob("lull_*.deb")
    depends = run("dpkg", "--field", deb, "Depends").stdout.strip()
    tree = folder / "tree"
    run("cp", "-a", bootstrap(depends), tree, timeout=600)
    (tree / "root/build").mkdir()
    shutil.copy(deb, tree / "root/build")
    shutil.copy(next(cached_kernel().glob("modules/*-nbd.ko")), tree / "nbd.ko")
    (tree / "agent").write_text(AGENT)
    (tree / "etc/hostname").write_text("localhost\n")
    (tree / "etc/hosts").write_text("127.0.0.1 localhost\n")
    (tree / "etc/apt/apt.conf.d/yes").write_text('APT::Get::Assume-Yes "true";\n')
    (tree / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    run("systemctl", "--root", tree, "add-wants", "sysinit.target", "agent.service")
    run("mkfs.ext4", "-q", "-d", tree, folder / "root.img", "2g", timeout=600)
    shutil.rmtree(tree)


class Machine:
    """A computer with hard disks a to e, which can be plugged in while it runs."""

    def __init__(self, folder, cleanup):
        self.folder = folder
        self.cleanup = cleanup
        make_root_image(folder)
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


def install_and_mount(machine):
    machine.sh("mkdir -p /lib/modules/$(uname -r); mv /nbd.ko /lib/modules/$(uname -r); depmod")
    machine.guest.until("test -b /dev/sdb && udevadm settle")
    machine.guest.script(commands("install.md", "Install")[1])
    machine.guest.script(commands("guide.md", "Set up")[0].replace("/sdx", "/sda").replace("/sdy", "/sdb"))
    machine.guest.script(commands("install.md", "Mount it")[0])
    machine.sh(f"mountpoint {MOUNT}")
    for unit in ("lull", "lull-attach@nbd0"):
        assert machine.guest.is_io_flusher(machine.pid(unit))


def restart_under_load(machine, load):
    server = machine.pid("lull")
    machine.sh("systemctl reload lull")
    load.goes_on()
    assert machine.pid("lull") == server
    machine.sh("systemctl restart lull")
    load.goes_on()
    load.strand_a_request(machine.pid("lull"))
    for unit in ("lull", "lull-attach@nbd0"):
        machine.sh(f"kill -9 {machine.pid(unit)}")
        machine.guest.until(f"test $(systemctl show -P NRestarts {unit}) = 1 && systemctl -q is-active {unit}")
        load.goes_on()
    machine.sh("apt-get install --reinstall ./build/lull_*.deb")
    machine.guest.script(commands("install.md", "Restart and upgrade")[0])
    load.goes_on()


def boot_with_very_late_drives(machine):
    machine.boot("")
    machine.guest.until("systemctl -q is-active systemd-user-sessions getty@tty1 && test ! -e /run/nologin")
    assert machine.sh("systemctl show -P ActiveState lull") == "activating"
    time.sleep(SYSTEMDS_PATIENCE_SECONDS + 5)
    machine.plug_in("b")
    machine.await_mount()
    assert machine.state() == "degraded"
    machine.sh(f"cp {MOUNT}/seed {MOUNT}/degraded; sync {MOUNT}/degraded")
    server = machine.pid("lull")
    machine.plug_in("a")
    wait_until(lambda: machine.state() == "healthy", "the late drive to be taken in")
    assert machine.pid("lull") == server


def change_to_nbd_client(machine):
    by_hand, detach, at_boot = commands("install.md", "nbd-client")
    machine.sh(f"systemctl stop {MOUNT}; systemctl disable --now lull-attach@nbd0; sed -i /nbd0/d /etc/fstab")
    machine.guest.script(by_hand + "e2fsck -fn /dev/nbd0\n" + detach + at_boot)


def test_the_install_page_gives_a_mount_that_outlives_restarts_reboots_and_late_drives(tmp_path, cleanup):
    require("debootstrap", "mkfs.ext4", "systemctl")
    if os.geteuid() != 0:
        pytest.skip("needs root, for debootstrap")
    machine = Machine(tmp_path, cleanup)
    machine.boot("ab")
    install_and_mount(machine)
    load = FileLoad(machine.guest, MOUNT).start_as_service(stop_seconds=15)
    restart_under_load(machine, load)
    machine.check_for_errors()
    last_round = load.round()
    machine.guest.reboot()

    boot_with_very_late_drives(machine)
    check_files(machine.guest, MOUNT, last_round)
    machine.sh(f"cmp {MOUNT}/seed {MOUNT}/last; lull scrub")
    machine.check_for_errors()
    change_to_nbd_client(machine)
    machine.guest.reboot()

    machine.boot("a")
    wait_until(lambda: "waiting" in machine.log("lull"), "lull to wait for the drive")
    machine.plug_in("b")
    machine.await_mount()
    assert "mirror, healthy" in machine.log("lull")
    check_files(machine.guest, MOUNT, last_round)
    machine.sh(f"cmp {MOUNT}/seed {MOUNT}/degraded")
    machine.check_for_errors()


def test_the_guide_takes_a_mirror_through_a_replacement_growth_and_a_lost_config(tmp_path, cleanup):
    require("debootstrap", "mkfs.ext4", "systemctl")
    if os.geteuid() != 0:
        pytest.skip("needs root, for debootstrap")
    machine = Machine(tmp_path, cleanup)

    def follow(heading, block=0, **drives):
        script = commands("guide.md", heading)[block]
        for name, drive in drives.items():
            script = script.replace(f"/dev/{name}", f"$(realpath /dev/disk/by-id/*drive-{drive})")
        machine.guest.script(script)

    machine.boot("ab")
    install_and_mount(machine)
    machine.sh(f"head -c 4M /dev/urandom > /root/seed; cp /root/seed {MOUNT}; sudo -u nobody lull health")
    assert "only root" in machine.sh("! sudo -u nobody lull remove a")
    for drive in "cde":
        machine.plug_in(drive)
    kept = json.loads(machine.sh("lull disks --json"))[0]["path"][-1]  # either drive may have become sda
    follow("A disk died", sdz="c")
    follow("With more disks")
    follow("With more disks", 1, sdz="d", sdw="e")
    follow("The file system")
    assert int(machine.sh(f"df -B1 --output=size {MOUNT} | tail -1")) > 1.5 * GIB
    follow("Why is this disk awake?", 1)
    machine.guest.reboot()

    machine.boot(f"edc{kept}")  # under other names
    machine.await_mount()
    assert "power timeout" in machine.sh(f"cmp /root/seed {MOUNT}/seed; lull health; lull status")
    machine.sh(f"systemctl stop {MOUNT} lull-attach@nbd0 lull; rm -r /etc/lull /var/lib/lull")
    follow("The config is lost", sdx="[abc]", sdy="[de]")
    machine.sh(f"systemctl start lull-attach@nbd0 {MOUNT}; cmp /root/seed {MOUNT}/seed")
    assert machine.state() == "healthy"
    machine.check_for_errors()

    machine.sh(f"systemctl stop {MOUNT}; wipefs -a /dev/nbd0")
    follow("With LVM")
    machine.sh("test -b /dev/guests/web -a -b /dev/guests/before-upgrade")
