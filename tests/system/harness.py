"""Runs the lull binary for the system tests. conftest.py hands these out as fixtures."""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import nbd
import pytest

ROOT = Path(__file__).resolve().parents[2]
LULL = Path(os.environ.get("LULL", ROOT / "build" / "lull")).resolve()

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30
TIB = 1 << 40

# Only there to end a hang: no test passes or fails by its speed.
PATIENCE_SECONDS = 60

T = TypeVar("T")
Json = Any


def run(
    *argv: object, status: int | None = 0, timeout: float = PATIENCE_SECONDS, **options: Any
) -> subprocess.CompletedProcess[str]:
    """Runs a program to its end and checks its exit status, unless `status` is None."""
    words = [str(word) for word in argv]
    result = subprocess.run(
        words, capture_output=True, text=True, errors="replace", timeout=timeout, check=False, **options
    )
    assert status in (
        None,
        result.returncode,
    ), f"{' '.join(words)} exited with {result.returncode}, not {status}\n{result.stdout}{result.stderr}"
    return result


def require(*programs: str) -> None:
    """Skips the test unless the programs are installed."""
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"needs the program {program}: run tools/test to install it")


def commands(page: str, heading: str) -> list[str]:
    """The blocks of shell under a heading of a page in docs/, up to the next heading."""
    section = re.split(rf"\n#+ {re.escape(heading)}\n", (ROOT / "docs" / page).read_text())[1]
    return re.findall(r"```sh\n(.*?)```", section.split("\n##")[0], re.DOTALL)


def wait_until(probe: Callable[[], T], what: str, timeout: float = PATIENCE_SECONDS) -> T:
    """Polls until `probe` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (result := probe()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def reserve_port() -> socket.socket:
    """A loopback port that the kernel gives nobody else while the socket lives.

    It never listens, so a server that sets SO_REUSEADDR can bind the port, also after a restart.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


def listens(address: str) -> bool:
    """Whether HOST:PORT or unix:PATH accepts a connection."""
    try:
        if address.startswith("unix:"):
            with socket.socket(socket.AF_UNIX) as probe:
                probe.connect(address.removeprefix("unix:"))
        else:
            host, _, port = address.rpartition(":")
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError:
        return False
    return True


def file_disks(count: int, size: int | str = "256MiB", **keys: Json) -> list[dict[str, Json]]:
    """Config entries for disks a, b, c... on sparse files a.img, b.img, c.img..."""
    names = [chr(ord("a") + index) if count <= 26 else f"d{index}" for index in range(count)]
    return [{"name": name, "path": f"{name}.img", "size": size, **keys} for name in names]


class Server:
    """One config file in a folder of its own, and the `lull serve` process that runs it.

    `config` may be changed at any time; each command and each start writes it out first.
    """

    def __init__(self, folder: Path, config: dict[str, Json]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.config_path = folder / "lull.json"
        self.log_path = folder / "serve.log"
        self.process: subprocess.Popen[bytes] | None = None
        self.token: str | None = None  # sent with each API call when set
        self._ports = [reserve_port(), reserve_port()]
        self.port, self.admin_port = (holder.getsockname()[1] for holder in self._ports)
        self.config = {"disks": file_disks(2), **config}
        self.config["nbd"] = {"listen": f"127.0.0.1:{self.port}", **config.get("nbd", {})}
        self.config["admin"] = {"listen": f"127.0.0.1:{self.admin_port}", **config.get("admin", {})}
        self.write_config()

    def write_config(self) -> None:
        self.config_path.write_text(json.dumps(self.config, indent=2))

    @property
    def admin(self) -> str:
        return str(self.config["admin"]["listen"])

    @property
    def uri(self) -> str:
        address = self._nbd_address()
        if address.startswith("unix:"):
            return f"nbd+unix:///?socket={address.removeprefix('unix:')}"
        return f"nbd://{address}"

    @property
    def log(self) -> str:
        """What every start so far wrote to stdout and stderr."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def disk_path(self, name: str) -> Path:
        return self.folder / str(next(disk["path"] for disk in self.config["disks"] if disk["name"] == name))

    def command(self, name: str, *args: object, status: int | None = 0) -> subprocess.CompletedProcess[str]:
        """`lull NAME CONFIG ARGS`, such as check, or a serve that must be refused."""
        self.write_config()
        return run(LULL, name, self.config_path, *args, status=status)

    def control(self, *args: object, status: int | None = 0) -> subprocess.CompletedProcess[str]:
        """`lull ARGS --admin HOST:PORT`, such as status."""
        return run(LULL, *args, "--admin", self.admin, status=status)

    def create(self, *args: object) -> Server:
        self.command("create", *args)
        return self

    def start(self, *args: object, wrapper: Sequence[object] = (), **options: Any) -> Server:
        """Returns once both listeners accept. `wrapper` goes before the command, `options` to Popen."""
        assert self.process is None, "the server is running already"
        self.write_config()
        argv = [str(word) for word in (*wrapper, LULL, "serve", self.config_path, *args)]
        with self.log_path.open("ab") as log:
            process = subprocess.Popen(argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
        self.process = process
        for address in (self._nbd_address(), self.admin):
            self._await_listener(process, address)
        return self

    def stop(self) -> None:
        """SIGTERM. Any exit status but 0 fails the test, which is how sanitizers are heard."""
        status = self._end(signal.SIGTERM)
        assert status == 0, f"lull serve exited with {status}\n{self.log}"

    def kill(self) -> None:
        """kill -9."""
        status = self._end(signal.SIGKILL)
        assert status == -signal.SIGKILL, f"lull serve had already exited with {status}\n{self.log}"

    def restart(self) -> None:
        self.stop()
        self.start()

    def close(self) -> None:
        try:
            if self.process is not None:
                self.stop()
        finally:
            for holder in self._ports:
                holder.close()

    def http(
        self, method: str, path: str, body: Json = None, headers: dict[str, str] | None = None
    ) -> tuple[int, str]:
        """The status and text of any route. A body of bytes goes as it is, any other as JSON."""
        sent = {} if method == "GET" else {"Content-Type": "application/json"}
        if self.token is not None:
            sent["Authorization"] = f"Bearer {self.token}"
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        url = f"http://{self.admin}{path}"
        request = urllib.request.Request(url, data, {**sent, **(headers or {})}, method=method)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(request, timeout=PATIENCE_SECONDS) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def api(self, method: str, route: str, body: Json = None, status: int | None = None) -> Json:
        """The parsed answer of /api/v1 + `route`, which must succeed unless `status` says otherwise."""
        code, text = self.http(method, f"/api/v1{route}", body)
        assert code == status if status else 200 <= code < 300, f"{method} {route} gave {code}: {text}"
        return json.loads(text) if text else None

    def get(self, route: str) -> Json:
        return self.api("GET", route)

    def disk(self, name: str) -> Json:
        return next(disk for disk in self.get("/disks") if disk["name"] == name)

    def state(self) -> str:
        return str(self.get("/status")["volume"]["state"])

    def await_state(self, state: str) -> None:
        wait_until(lambda: self.state() == state, f"the volume to be {state}")

    def await_disk(self, name: str, **wanted: Json) -> None:
        wait_until(lambda: wanted.items() <= self.disk(name).items(), f"disk {name} to have {wanted}")

    @contextmanager
    def client(self, strict: bool = True) -> Iterator[nbd.NBD]:
        """A libnbd connection with base:allocation. Without `strict` it sends bad requests too."""
        handle = nbd.NBD()
        handle.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
        if not strict:
            handle.set_strict_mode(0)
        handle.connect_uri(self.uri)
        try:
            yield handle
        finally:
            if handle.aio_is_ready():
                try:
                    handle.shutdown()
                except nbd.Error:
                    pass  # the test killed the server

    def _nbd_address(self) -> str:
        address = str(self.config["nbd"]["listen"])
        if address.startswith("unix:"):
            return f"unix:{self.folder / address.removeprefix('unix:')}"
        return address

    def _await_listener(self, process: subprocess.Popen[bytes], address: str) -> None:
        wait_until(lambda: process.poll() is not None or listens(address), f"lull to listen on {address}")
        if process.returncode is not None:
            self.process = None
            pytest.fail(f"lull serve exited with {process.returncode}\n{self.log}")

    def _end(self, number: signal.Signals) -> int:
        assert self.process is not None, "the server is not running"
        process, self.process = self.process, None
        process.send_signal(number)
        try:
            return process.wait(PATIENCE_SECONDS)
        finally:
            process.kill()
            process.wait()
