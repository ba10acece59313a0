"""A QEMU guest with Debian's kernel, and a shell in it. It needs no privilege, no KVM and no network card."""

from __future__ import annotations

import fcntl
import hashlib
import lzma
import os
import platform
import re
import select
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import pytest
from harness import ROOT, require, run

KERNEL = os.environ.get("LULL_GUEST_KERNEL", "linux-image-amd64")  # or such as linux-image-6.12-amd64
MODULES = (
    "virtio_pci virtio_blk virtio_scsi 9pnet_virtio 9p ext4 nbd sd_mod ahci dm_mod dm_snapshot scsi_debug"
    " tcp_diag"
).split()
COMMAND_SECONDS = 180
IO_FLUSHER = 0x80000 | 0x100000  # PF_MEMALLOC_NOIO and PF_LOCAL_THROTTLE, in a thread's flags

# Runs each line that arrives on the second serial port, and reports its exit status.
AGENT = """#!/bin/sh
exec </dev/ttyS1 >/dev/ttyS1 2>&1
stty raw -echo
echo "@@done 0"
while read -r line; do
  sh -ec "$line" </dev/null
  echo "@@done $?"
done
"""

INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in {modules}; do insmod /modules/$module; done
{mount_root} || poweroff -f
{start}
"""

START_AGENT = """mount -t devtmpfs dev /root/dev
mount -t proc proc /root/proc
mount -t sysfs sys /root/sys
mount -t tmpfs run /root/run
cp /agent /root/run/agent
ip link set lo up
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run
exec switch_root /root /bin/sh /run/agent"""

START_SYSTEMD = "exec switch_root /root /sbin/init"


def fetch_kernel(folder: Path) -> None:
    """Leaves the kernel in `folder`, with the modules numbered in the order that they load."""
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        # Package lists of its own: the machine's may be missing, or name a kernel that has been withdrawn.
        Path(scratch, "lists", "partial").mkdir(parents=True)
        apt = ["-o", f"Dir::State::Lists={scratch}/lists", "-o", f"Dir::Cache={scratch}"]
        update = run("apt-get", *apt, "update", status=None, timeout=600)
        depends = run("apt-cache", *apt, "depends", KERNEL, status=None).stdout
        package = re.search(r"Depends: (linux-image-(\d\S+))", depends)
        if package is None:
            pytest.skip(f"needs a Debian mirror, to download a kernel: {update.stderr.strip()}")
        run("apt-get", *apt, "download", package[1], cwd=scratch, timeout=600)
        run("dpkg", "-x", next(Path(scratch).glob("*.deb")), scratch, timeout=300)
        run("depmod", "-b", scratch, package[2], timeout=300)
        plan = run("modprobe", "-C", os.devnull, "-d", scratch, "-S", package[2], "-Da", *MODULES).stdout
        kept = Path(scratch, "kept")
        (kept / "modules").mkdir(parents=True)
        modules = dict.fromkeys(re.findall(r"^insmod (.+\.ko)(\.xz)?", plan, re.MULTILINE))
        for number, (module, packed) in enumerate(modules):
            code = Path(module + packed).read_bytes()
            (kept / "modules" / f"{number:02}-{Path(module).name}").write_bytes(
                lzma.decompress(code) if packed else code
            )
        shutil.copy(Path(scratch, "boot", f"vmlinuz-{package[2]}"), kept / "vmlinuz")
        kept.rename(folder)


def cached(name: str, recipe: object, make: Callable[[Path], None]) -> Path:
    """A folder in build/ that `make` leaves there once for each recipe."""
    folder = ROOT / "build" / f"{name}-{hashlib.sha1(repr(recipe).encode()).hexdigest()[:8]}"
    folder.parent.mkdir(exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            make(folder)
    return folder


def cached_kernel() -> Path:
    require("qemu-system-x86_64", "busybox", "cpio", "depmod", "apt-get")
    if platform.machine() != "x86_64":
        pytest.skip("needs an x86-64 machine, since the guest runs this machine's programs")
    return cached("guest-kernel", (KERNEL, MODULES), fetch_kernel)


def add_busybox(tree: Path) -> None:
    """Makes `tree` the start of a root file system."""
    for name in ("bin", "dev", "proc", "root", "run", "sys"):
        (tree / name).mkdir(parents=True)
    shutil.copy(str(shutil.which("busybox")), tree / "bin")


def make_initramfs(folder: Path, kernel: Path, mount_root: str, systemd: bool) -> Path:
    tree = folder / "initramfs"
    shutil.rmtree(tree, ignore_errors=True)  # of an earlier boot
    add_busybox(tree)
    modules = sorted(os.listdir(shutil.copytree(kernel / "modules", tree / "modules")))
    if systemd:
        modules = [name for name in modules if not name.endswith(("-nbd.ko", "-scsi_debug.ko"))]
    words = [f"'{name} dev_size_mb=128 delay=0'" if "scsi_debug" in name else name for name in modules]
    start = START_SYSTEMD if systemd else START_AGENT
    (tree / "init").write_text(INIT.format(modules=" ".join(words), mount_root=mount_root, start=start))
    (tree / "init").chmod(0o755)
    (tree / "agent").write_text(AGENT)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    run("cpio", "-o", "-H", "newc", "-O", folder / "initrd", cwd=tree, input=names)
    return folder / "initrd"


class Guest:
    """Its root is /dev/vda if `own_root`, and otherwise this machine's, read-only. /run is its own.

    With `systemd`, that root's own init starts the agent, and nbd is not loaded.
    """

    def __init__(
        self, folder: Path, devices: Sequence[str], own_root: bool = False, systemd: bool = False
    ) -> None:
        kernel = cached_kernel()
        self._console = folder / "console.log"
        argv = ["qemu-system-x86_64", "-M", "q35", "-m", "1024", "-nodefaults", "-nic", "none", "-no-reboot"]
        argv += ["-display", "none", "-serial", f"file:{self._console}", "-serial", "stdio", *devices]
        if own_root:
            mount_root = "mount -t ext4 /dev/vda /root"
        else:
            mount_root = "mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /root"
            argv += ["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"]
        argv += [
            "-kernel",
            str(kernel / "vmlinuz"),
            "-initrd",
            str(make_initramfs(folder, kernel, mount_root, systemd)),
        ]
        argv += [
            "-append",
            "console=ttyS0 loglevel=5 panic=-1 mitigations=off no_timer_check cryptomgr.notests",
        ]
        self._qemu = subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        try:
            self._await_status("booting")
        except BaseException:
            self.close()
            raise

    def sh(self, line: str) -> str:
        """The output of one line of shell, which must succeed."""
        assert self._qemu.stdin is not None
        assert "\n" not in line
        self._qemu.stdin.write(f"{line}\n".encode())
        status, output = self._await_status(line)
        assert status == 0, f"`{line}` exited with {status}\n{output}\n{self.console}"
        return output

    def until(self, condition: str) -> None:
        self.sh(f"until {condition}; do sleep 0.3; done")

    def script(self, text: str) -> str:
        """The output of any number of lines of shell, which must all succeed."""
        self.write("/run/script", text)
        return self.sh("sh -e /run/script")

    def write(self, path: str, text: str) -> None:
        escaped = text.replace("\\", "\\\\").replace("\n", "\\n")
        self.sh(f"printf %b {shlex.quote(escaped)} >{path}")

    def is_io_flusher(self, pid: str) -> bool:
        """Whether PR_SET_IO_FLUSHER holds for every thread of the process."""
        threads = self.sh(f"cat /proc/{pid}/task/*/stat").splitlines()
        return all(int(line.rpartition(")")[2].split()[6]) & IO_FLUSHER == IO_FLUSHER for line in threads)

    def reboot(self) -> None:
        """Returns when systemd has shut the machine down. Another Guest then boots it."""
        assert self._qemu.stdin is not None
        self._qemu.stdin.write(b"systemctl reboot\n")
        with suppress(subprocess.TimeoutExpired):
            self._qemu.wait(COMMAND_SECONDS)
        assert self._qemu.returncode == 0, f"the guest did not shut down\n{self.console}"

    @property
    def console(self) -> str:
        return self._console.read_text(errors="replace") if self._console.exists() else ""

    def close(self) -> None:
        """Pulls the plug."""
        self._qemu.kill()
        self._qemu.communicate()

    def _await_status(self, what: str) -> tuple[int, str]:
        assert self._qemu.stdout is not None
        deadline = time.monotonic() + COMMAND_SECONDS
        output = b""
        while not (done := re.search(rb"@@done (\d+)\r?\n", output)):
            ready, _, _ = select.select([self._qemu.stdout], [], [], max(0, deadline - time.monotonic()))
            more = os.read(self._qemu.stdout.fileno(), 65536) if ready else b""
            if not more:
                self._qemu.kill()  # so that the commands after this one fail at once
            assert (
                more
            ), f"the guest hung or ended in `{what}`\n{output.decode(errors='replace')}\n{self.console}"
            output += more
        return int(done[1]), output[: done.start()].decode(errors="replace").strip()
