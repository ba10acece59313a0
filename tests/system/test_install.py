"""Follows docs/install.md and guide.md in a guest with systemd. `tools/test install` runs it; it needs root."""

import json
import os
import shutil
import time

import pytest
from file_load import FileLoad, check_files
from harness import GIB, LULL, commands, require, run, wait_until
from machine import MOUNT, Machine, bootstrap

pytestmark = [pytest.mark.guest, pytest.mark.install]

SYSTEMDS_PATIENCE_SECONDS = 90


def root_with_package(folder):
    """Debian with what the package says that it depends on, and the package in ~/build."""
    run("cpack", "-B", folder, cwd=LULL.parent, timeout=300)
    (deb,) = folder.glob("lull_*.deb")
    tree = folder / "tree"
    bootstrap(tree, run("dpkg", "--field", deb, "Depends").stdout.strip())
    (tree / "root/build").mkdir()
    shutil.copy(deb, tree / "root/build")
    return tree


def install_and_mount(machine):
    machine.install_nbd_module()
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
    machine = Machine(tmp_path, cleanup, root_with_package(tmp_path))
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
    machine = Machine(tmp_path, cleanup, root_with_package(tmp_path))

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
