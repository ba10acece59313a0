"""lull with a real kernel: its NBD client, its SCSI and ATA layers, and a machine that boots from a volume."""

import json

import pytest
from guest import Guest, add_busybox, cached_kernel
from harness import LULL, MIB, ROOT, file_disks, require, run
from peers import reconnecting_drive

pytestmark = pytest.mark.guest

CONFIG = "/run/test/lull.json"


class GuestServer:
    """`lull serve` and the kernel's client, both on the guest's loopback."""

    def __init__(self, guest, config):
        self.sh = guest.sh
        self.sh("mkdir -p /run/test/mnt")
        guest.write(CONFIG, json.dumps(config))
        self.sh(f"{LULL} create --force {CONFIG}")

    def start(self):
        self.sh(
            f"({LULL} serve {CONFIG} & echo $! >/run/test/pid; wait $! && touch /run/test/stopped) >/dev/console 2>&1 &"
        )
        self.sh(
            "until busybox wget -qO- http://127.0.0.1:10810/healthz; do sleep 0.2; kill -0 $(cat /run/test/pid); done"
        )
        self.sh("nbd-client 127.0.0.1 /dev/nbd0 -name vol -connections 2 -timeout 120")

    def stop(self):
        self.sh("nbd-client -d /dev/nbd0")
        self.sh("kill $(cat /run/test/pid); while test -d /proc/$(cat /run/test/pid); do sleep 0.1; done")
        self.sh("for try in 1 2 3 4 5; do test -f /run/test/stopped || sleep 1; done; rm /run/test/stopped")

    def get(self, route):
        return json.loads(self.sh(f"busybox wget -qO- http://127.0.0.1:10810/api/v1{route}"))

    def used_bytes(self):
        self.sh(f"{LULL} drain")
        return self.get("/status")["volume"]["used_bytes"]

    def put_to_sleep(self):
        self.sh(f"{LULL} pin a --speed standby --wait")

    def write_and_flush(self):
        self.sh("head -c 1M /dev/urandom >/run/test/data")
        self.sh("dd if=/run/test/data of=/dev/nbd0 bs=64k oflag=direct conv=fsync")

    def read_back(self):
        self.sh("dd if=/dev/nbd0 bs=64k count=16 iflag=direct | cmp - /run/test/data")

    def event_kinds(self):
        return {event["kind"] for event in self.get("/events")}


@pytest.fixture(scope="module")
def ata_trace(tmp_path_factory):
    """Where QEMU notes each command that the guest's SATA disk gets."""
    return tmp_path_factory.mktemp("guest") / "ata.trace"


@pytest.fixture(scope="module")
def booted(ata_trace):
    require("nbd-client", "mkfs.ext4", "sg_turs")
    image = ata_trace.with_name("sata.img")
    run("truncate", "-s", 128 * MIB, image)
    devices = ["-drive", f"file={image},if=none,id=sata,format=raw", "-device", "ide-hd,drive=sata,bus=ide.0"]
    guest = Guest(ata_trace.parent, [*devices, "-trace", "ide_exec_cmd", "-D", str(ata_trace)])
    yield guest
    guest.close()
    image.unlink()


@pytest.fixture
def guest(booted):
    """The tests share one boot, and each leaves it as it was."""
    yield booted
    print(booted.console[-8000:])
    booted.sh(
        "set +e; umount /run/test/mnt; nbd-client -d /dev/nbd0; kill -9 $(cat /run/test/pid); rm -r /run/test; :"
    )


def disk_of(guest, vendor):
    return "/dev/" + guest.sh(f"grep -l {vendor} /sys/block/sd*/device/vendor").split("/")[3]


@pytest.mark.parametrize("layout", ["mirror", "pool"], indirect=True)
def test_the_kernel_client_keeps_ext4_across_a_restart(guest, layout):
    server = GuestServer(guest, layout)
    server.start()
    guest.sh("mkfs.ext4 -q /dev/nbd0; mount /dev/nbd0 /run/test/mnt")
    guest.sh(
        f"cd /run/test/mnt; cp -r {ROOT}/storage .; head -c 24M /dev/zero | tr '\\0' x >doomed; sync -f ."
    )
    used_bytes = server.used_bytes()
    guest.sh("cd /run/test/mnt; rm doomed; sync -f .; fstrim .")
    guest.sh("umount /run/test/mnt")
    assert server.used_bytes() < used_bytes
    server.stop()

    server.start()
    guest.sh("e2fsck -fn /dev/nbd0; mount -o ro /dev/nbd0 /run/test/mnt")
    checksums = "find storage -type f | LC_ALL=C sort | xargs sha1sum"
    assert guest.sh(f"cd /run/test/mnt; {checksums}") == run("sh", "-c", checksums, cwd=ROOT).stdout.strip()
    guest.sh("umount /run/test/mnt")
    server.stop()


def test_a_scsi_disk_is_stopped_and_restarted_under_a_served_volume(guest):
    device = disk_of(guest, "Linux")  # scsi_debug
    server = GuestServer(guest, {"disks": [{"name": "a", "path": device, "power_control": "scsi"}]})
    server.start()
    server.write_and_flush()
    for use in (server.read_back, server.write_and_flush, server.read_back):
        server.put_to_sleep()
        assert "not ready" in guest.sh(f"! sg_turs {device}")
        use()
    assert {"speed", "wake"} <= server.event_kinds()
    assert not {"started", "power-refused", "disk-error"} & server.event_kinds()
    server.put_to_sleep()
    server.stop()
    server.start()  # whether or not the disk was left stopped
    server.read_back()
    server.stop()


def test_hd_idle_122_a_disk_found_stopped_is_started_and_not_failed(guest):
    device = disk_of(guest, "Linux")
    server = GuestServer(guest, {"disks": [{"name": "a", "path": device, "power_control": "scsi"}]})
    server.start()
    for use in (server.write_and_flush, server.read_back):
        guest.sh(f"sg_start --readonly --stop {device}; ! sg_turs {device}")
        use()
    assert "started" in server.event_kinds()
    assert server.get("/status")["volume"]["state"] == "healthy"
    server.stop()

    guest.sh(f"sg_start --readonly --stop {device}")
    assert "disk a: it is asleep or stopped, so it was not read" in guest.sh(f"{LULL} check {CONFIG}")
    report = json.loads(guest.sh(f"{LULL} check --json {CONFIG}"))
    assert (report["asleep"], report["created"]) == (["a"], None)
    assert "not ready" in guest.sh(f"! sg_turs {device}")
    assert "can be served" in guest.sh(f"{LULL} check --wake {CONFIG}")
    assert "can be served" in guest.sh(f"{LULL} check {CONFIG}")
    guest.sh(f"sg_start --readonly --stop {device}")
    server.start()
    server.read_back()
    server.stop()


def test_a_device_whose_queue_is_full_is_waited_for_and_not_dropped(guest, cleanup):
    """Transfers split into more requests than the queue under the stripe takes. If io_uring tries several
    at once without waiting, Linux 6.1 never answers some of them.
    """
    require("dmsetup", "nbdcopy")
    drive = disk_of(guest, "Linux")
    setting = f"/sys/block/{drive.removeprefix('/dev/')}/queue/nr_requests"
    cleanup.callback(guest.sh, f"echo {guest.sh(f'cat {setting}')} >{setting}")
    guest.sh(f"echo 4 >{setting}")
    sectors = 64 * MIB // 512
    guest.sh(f"dmsetup create stripe --noudevsync --table '0 {sectors} striped 2 8 {drive} 0 {drive} {sectors}'")
    cleanup.callback(guest.sh, "kill -9 $(cat /run/test/pid) || :; dmsetup remove --noudevsync --retry stripe")

    server = GuestServer(guest, {"disks": [{"name": "a", "path": "/dev/dm-0", "model": "ssd"}]})
    server.start()
    guest.sh("cd /run/test; head -c 8M /dev/urandom >data; nbdcopy --flush data nbd://127.0.0.1")
    guest.sh("dd if=/dev/nbd0 bs=1M count=8 iflag=direct | cmp - /run/test/data")
    assert [(disk["state"], disk["errors"]) for disk in server.get("/disks")] == [("ok", 0)]
    server.stop()


def test_create_refuses_a_host_managed_drive(guest, cleanup):
    [module] = cached_kernel().glob("modules/*-scsi_debug.ko")

    def reload(options):
        guest.sh(f"rmmod scsi_debug; insmod {module} dev_size_mb=128 delay=0 {options}")
        guest.sh("until test -b /dev/$(ls /sys/bus/pseudo/drivers/scsi_debug/*/*/*/*/block); do sleep 0.1; done")

    reload("zbc=managed zone_size_mb=8")
    cleanup.callback(reload, "")
    guest.sh("mkdir -p /run/test")
    guest.write(CONFIG, json.dumps({"disks": [disk_of(guest, "Linux")]}))
    assert "is a host-managed zoned drive" in guest.sh(f"{LULL} create --force {CONFIG} || test $? = 2")


def test_a_sata_disk_on_ahci_is_detected_and_accepts_standby(guest, ata_trace):
    server = GuestServer(guest, {"disks": [{"name": "a", "path": disk_of(guest, "ATA")}]})
    server.start()
    server.write_and_flush()
    server.put_to_sleep()
    *_, flush, standby, check_power_mode = (line.split()[-1] for line in ata_trace.read_text().splitlines())
    assert (standby, check_power_mode) == ("0xe0", "0xe5")
    assert flush in ("0xe7", "0xea")
    server.read_back()
    assert "power-refused" not in server.event_kinds()
    server.stop()


def test_qemu_boots_from_a_volume_and_outlives_a_crash_of_the_server(serve, tmp_path, cleanup):
    require("mkfs.ext4", "nbdcopy", "busybox")
    tree, image = tmp_path / "tree", tmp_path / "root.img"
    add_busybox(tree)
    for applet in set(run("busybox", "--list").stdout.split()) - {"busybox"}:
        (tree / "bin" / applet).symlink_to("busybox")
    run("mkfs.ext4", "-q", "-d", tree, image, "64m")
    server = serve(volume={"size": "64MiB"}, disks=file_disks(2))
    run("nbdcopy", image, server.uri)

    guest = Guest(tmp_path, ["-drive", f"if=virtio,{reconnecting_drive(server)}"], own_root=True)
    cleanup.callback(guest.close)
    assert guest.sh("grep ' / ' /proc/mounts").startswith("/dev/vda / ext4 rw")
    guest.sh("echo before >/notes; sync")
    server.kill()
    server.start()
    guest.sh("echo 3 >/proc/sys/vm/drop_caches; echo after >>/notes; mount -o remount,ro /")

    run("nbdcopy", server.uri, image)
    run("e2fsck", "-fn", image)
    assert run("debugfs", "-R", "cat /notes", image).stdout == "before\nafter\n"
