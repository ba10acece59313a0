"""Other people's programs beside lull: nbdkit as a server, QEMU as a client, and openssl."""

from __future__ import annotations

import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import PATIENCE_SECONDS, Server, listens, require, reserve_port, run, wait_until

# With more, nbdkit 1.32 can abort when a client hangs up with requests in flight.
ONE_THREAD = "--threads=1"


class Nbdkit:
    """Serves a new sparse file on a loopback port, which it keeps across restarts."""

    def __init__(self, file: Path, size_bytes: int, *options: str) -> None:
        require("nbdkit")
        with file.open("wb") as backing:
            backing.truncate(size_bytes)
        self.file = file
        self._port = reserve_port()
        port = self._port.getsockname()[1]
        self._address = f"127.0.0.1:{port}"
        self._argv = [
            "nbdkit",
            "-f",
            "--exit-with-parent",
            "-i",
            "127.0.0.1",
            "-p",
            str(port),
            "file",
            str(file),
        ]
        self._argv += options
        self._process: subprocess.Popen[bytes] | None = None
        self.uri = f"nbd://{self._address}"

    def start(self) -> Nbdkit:
        self._process = subprocess.Popen(self._argv)
        wait_until(lambda: listens(self._address), "nbdkit to listen")
        return self

    @contextmanager
    def frozen(self) -> Iterator[None]:
        assert self._process is not None
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait(PATIENCE_SECONDS)
            self._process = None

    def close(self) -> None:
        self.kill()
        self._port.close()


def self_sign(certificate: Path, key: Path) -> None:
    """Writes a new certificate for 127.0.0.1, and its key."""
    require("openssl")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lull"
    run(*request.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key)


def reconnecting_drive(server: Server) -> str:
    """QEMU's options for a volume whose requests wait for a server that has gone."""
    return (
        "driver=raw,file.driver=nbd,file.server.type=inet,file.server.host=127.0.0.1,"
        f"file.server.port={server.port},file.reconnect-delay={PATIENCE_SECONDS}"
    )
