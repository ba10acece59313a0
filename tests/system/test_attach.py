"""`lull attach` and `lull detach`, with a real kernel's NBD driver."""

import json
import shlex

import pytest
from file_load import FileLoad, check_files
from guest import Guest
from harness import LULL, MIB, file_disks, require
from peers import self_sign

pytestmark = pytest.mark.guest

URI = "nbd://127.0.0.1/vol"
MOUNT = "/run/test/mnt"


class Process:
    """A command of lull's in the guest's background."""

    def __init__(self, guest, name, arguments):
        self.guest = guest
        self.files = f"/run/test/{name}"
        guest.sh(f"cd /run/test; rm -f {name}.pid {name}.status {name}.log")
        body = f"{LULL} {arguments} & echo $! >{name}.pid; wait $!; echo $? >{name}.status"
        guest.sh(f"cd /run/test; (set +e; {body}) >{name}.log 2>&1 &")
        guest.until(f"test -s {self.files}.pid")
        self.pid = guest.sh(f"cat {self.files}.pid")

    def says(self, words):
        self.guest.until(f"test -s {self.files}.status || grep -q '{words}' {self.files}.log")
        assert words in self.log
        return self

    @property
    def log(self):
        return self.guest.sh(f"cat {self.files}.log")

    def line_with(self, words):
        return next(line for line in self.log.splitlines() if words in line)

    def wait(self):
        self.guest.until(f"test -s {self.files}.status")
        return int(self.guest.sh(f"rm {self.files}.pid; cat {self.files}.status"))

    def end(self, signal="TERM"):
        self.guest.sh(f"kill -{signal} {self.pid}; kill -CONT {self.pid} || :")
        assert self.wait() == {"TERM": 0, "KILL": 137}[signal]


class Machine:
    def __init__(self, guest):
        self.guest = guest
        self.sh = guest.sh
        self.sh(f"mkdir -p {MOUNT}")

    def configure(self, name="lull", **config):
        config = {"volume": {"size": "64MiB"}, "disks": file_disks(2, "128MiB"), **config}
        self.sh(f"mkdir -p /run/test/{name}")
        self.guest.write(f"/run/test/{name}/lull.json", json.dumps(config))

    def create(self, name="lull", **config):
        self.configure(name, **config)
        self.sh(f"{LULL} create /run/test/{name}/lull.json")

    def serve(self, name="lull", options=""):
        return Process(self.guest, "serve", f"serve {name}/lull.json {options}").says("Dashboard")

    def attach(self, uri=URI):
        return Process(self.guest, "attach", f"attach '{uri}' /dev/nbd0")

    def mount_new(self):
        # The kernel looks at a request that has no answer this often, and sends it again on a new socket.
        self.sh("echo 1000 >/sys/block/nbd0/queue/io_timeout")
        self.sh(f"mkfs.ext4 -q /dev/nbd0; mount -o errors=remount-ro /dev/nbd0 {MOUNT}")

    def is_attached(self):
        return "pid" in self.sh("ls /sys/block/nbd0").split()

    def refusal(self, arguments, status):
        *text, last = self.sh(f"{LULL} {arguments} || echo $?").splitlines()
        assert last == str(status)
        return "\n".join(text)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    self_sign(folder / "ca-cert.pem", folder / "key.pem")
    return folder


@pytest.fixture(scope="module")
def booted(tmp_path_factory, certificates):
    """The guest caches this machine's folders, so the certificates come first."""
    require("nbd-client", "mkfs.ext4")
    guest = Guest(tmp_path_factory.mktemp("guest"), [])
    yield guest
    guest.close()


@pytest.fixture
def machine(booted):
    """The tests share one boot, and each leaves it as it was."""
    booted.sh("dmesg -C")
    yield Machine(booted)
    print(booted.sh("set +e; tail -n 30 /run/test/*.log; dmesg | tail -n 40"))
    booted.sh(
        "set +e; touch /run/load.stop; kill -9 $(cat /run/test/*.pid); nbd-client -d /dev/nbd0;"
        f"while grep -q {MOUNT} /proc/mounts; do umount {MOUNT} || sleep 1; done;"
        "umount /proc/sys/kernel/random/boot_id; sleep 0.5; rm -r /run/test; :"
    )


@pytest.mark.parametrize("transport", ["tcp", "tls"])
def test_ext4_under_load_outlives_restarts_of_the_server_and_of_attach(machine, certificates, transport):
    keys = {"certificate_file": f"{certificates}/ca-cert.pem", "key_file": f"{certificates}/key.pem"}
    machine.create(nbd={"tls": keys} if transport == "tls" else {})
    server = machine.serve()
    uri = shlex.split(server.line_with("lull attach"))[3].replace("CERTIFICATES", str(certificates))
    attach = machine.attach(uri).says("attached /dev/nbd0")
    assert machine.guest.is_io_flusher(server.pid) and machine.guest.is_io_flusher(attach.pid)
    machine.mount_new()
    load = FileLoad(machine.guest, MOUNT).start()

    def restart(server, signal):
        load.strand_a_request(server.pid)
        server.end(signal)
        server = machine.serve()
        load.goes_on()
        return server

    server = restart(restart(server, "TERM"), "KILL")
    for signal in ("TERM", "KILL"):
        attach.end(signal)
        attach = machine.attach(uri).says("took over").says("reconnected")
        load.goes_on()
    server = restart(server, "KILL")

    last_round = load.finish()
    machine.sh(f"fstrim {MOUNT}; umount {MOUNT}; e2fsck -fn /dev/nbd0; mount -o ro /dev/nbd0 {MOUNT}")
    check_files(machine.guest, MOUNT, last_round)
    machine.sh(f"umount {MOUNT}")
    assert "I/O error" not in machine.sh("dmesg")
    attach.end()
    assert not machine.is_attached()
    server.end()
    assert "disconnected" not in server.log


def test_a_device_left_in_use_is_served_until_it_is_unmounted(machine):
    machine.create()
    attach = machine.attach().says("waits for")
    machine.serve()
    attach.says("attached")
    machine.mount_new()
    attach.end()
    assert "is in use, so it stays attached" in attach.log
    machine.sh(f"echo data >{MOUNT}/file; sync {MOUNT}/file; umount {MOUNT}")
    assert not machine.is_attached()


def test_after_a_take_over_a_socket_that_dies_alone_is_replaced(machine):
    require("ss")
    machine.create()
    machine.serve()
    attach = machine.attach().says("attached")
    port = machine.sh("ss -Htn state established dport = 10809").split()[2].rpartition(":")[2]
    attach.end("KILL")
    attach = machine.attach().says("reconnected")
    machine.sh(f"ss -Ktn sport = {port}")
    attach.says("has lost its connection")
    machine.sh("dd if=/dev/nbd0 of=/dev/null bs=4k count=1 iflag=direct")


def test_requests_wait_while_the_uri_gives_another_volume_or_a_read_only_one(machine):
    for name in ("lull", "other"):
        machine.create(name, nbd={"listen": "unix:/run/test/socket"})
    server = machine.serve()
    attach = machine.attach(shlex.split(server.line_with("lull attach"))[3]).says("attached")
    machine.mount_new()
    load = FileLoad(machine.guest, MOUNT).start()
    for name, options, words in (("other", "", "another volume"), ("lull", "--salvage", "now read-only")):
        server.end()
        server = machine.serve(name, options)
        attach.says(words)
    assert "reconnected" not in attach.log
    server.end()
    machine.serve()
    load.goes_on().finish()


def test_a_grown_volume_is_reconnected_and_a_smaller_one_is_not(machine):
    machine.create(layout={"policy": "pool"}, volume={"size": "32MiB"})
    machine.sh("cp -r /run/test/lull /run/test/before")
    machine.configure(layout={"policy": "pool"}, volume={})
    server = machine.serve()
    attach = machine.attach().says("attached")
    machine.sh(f"{LULL} grow 64MiB")
    server.end()
    server = machine.serve()
    attach.says("has grown to 64 MiB")
    machine.sh("dd if=/dev/nbd0 of=/dev/null bs=4k count=1 iflag=direct")
    attach.end()
    attach = machine.attach().says("attached")
    assert machine.sh("blockdev --getsize64 /dev/nbd0") == str(64 * MIB)
    server.end()
    machine.serve("before")
    attach.says("smaller than the device")


def test_a_crash_of_the_servers_machine_is_not_hidden_from_the_file_system(machine):
    def reboot(name):
        machine.sh("umount /proc/sys/kernel/random/boot_id || :")
        machine.sh(f"echo {name} >/run/test/boot; mount --bind /run/test/boot /proc/sys/kernel/random/boot_id")

    machine.create()
    server = machine.serve()
    attach = machine.attach().says("attached")
    machine.mount_new()
    server.end()
    reboot("second")
    server = machine.serve()
    attach.says("reconnected")
    machine.sh(f"echo flushed >{MOUNT}/file; sync {MOUNT}/file {MOUNT}")

    attach.end("KILL")
    server.end("KILL")
    reboot("third")
    machine.serve()
    assert machine.attach().says("may be lost, as in a power cut").wait() == 1
    assert "Input/output error" in machine.sh(f"! dd if={MOUNT}/file iflag=direct")
    attach = machine.attach().says("still in use")
    machine.sh(f"umount {MOUNT}")
    attach.says("attached")
    assert machine.sh(f"mount /dev/nbd0 {MOUNT}; cat {MOUNT}/file") == "flushed"


def test_detach_refuses_a_mounted_device_and_by_force_ends_the_wait(machine):
    machine.create()
    server = machine.serve()
    attach = machine.attach().says("attached")
    machine.mount_new()
    server.end()
    attach.says("waits for")
    reader = "! dd if=/dev/nbd0 of=/dev/null count=1 iflag=direct; touch /run/test/read"
    machine.sh(f"({reader}) >/run/test/dd.log 2>&1 &")
    assert "unmount it first" in machine.refusal("detach /dev/nbd0", 1)
    machine.sh(f"test ! -e /run/test/read; {LULL} detach --force /dev/nbd0")
    machine.guest.until("test -e /run/test/read")
    assert "Input/output error" in machine.sh("cat /run/test/dd.log")
    assert attach.says("detached by another program").wait() == 0


def test_bad_input_is_refused_by_name(machine):
    machine.create()
    machine.serve()
    for device in ("/dev/sda", "/dev/nbd0p1", "/dev/nbd", "nbd0"):
        assert "not an NBD device" in machine.refusal(f"attach {URI} {device}", 2)
    for uri in ("127.0.0.1", "http://127.0.0.1/vol", "nbd+vsock://1", "nbd+unix:///vol"):
        assert "cannot use the URI" in machine.refusal(f"attach {uri} /dev/nbd0", 2)
    assert "not attached" in machine.refusal("detach /dev/nbd0", 1)

    attach = machine.attach("nbd://127.0.0.1/typo").says("waits for")
    assert "no export named" in attach.log
    assert "another `lull attach`" in machine.refusal(f"attach {URI} /dev/nbd0", 1)
    attach.end()
    machine.sh("nbd-client 127.0.0.1 /dev/nbd0 -name vol")
    assert "another program has attached" in machine.refusal(f"attach {URI} /dev/nbd0", 1)

    machine.sh(f"{LULL} detach /dev/nbd0")
    assert not machine.is_attached()
    machine.sh(f"cp {LULL} /run/test/program")
    nobody = "setpriv --reuid 65534 --clear-groups /run/test/program"
    assert "run this as root" in machine.sh(f"! {nobody} attach {URI} /dev/nbd0")


def test_the_printed_nbd_client_line_outlasts_the_kernels_time_out(machine):
    machine.create()
    server = machine.serve()
    machine.sh(server.line_with("nbd-client").replace("sudo ", ""))
    machine.mount_new()
    load = FileLoad(machine.guest, MOUNT).start()
    load.strand_a_request(server.pid)
    machine.guest.until("dmesg | grep -q 'stuck request\\|timed out'")
    machine.sh(f"kill -CONT {server.pid}")
    load.goes_on().finish()
