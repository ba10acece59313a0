"""What the benchmarks on emulated disks share: a real `lull serve`, and an NBD client."""

import json
import select
import sys
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.replaying import MIB, Json, config_text, lull
from benchmarks.servers import Bench, free_port


class Client:
    """Connections to one server, driven from one thread."""

    def __init__(self, uri: str, connections: int = 1) -> None:
        import nbd  # here, so that the other benchmarks run without it

        self._handles = [nbd.NBD() for _ in range(connections)]
        for handle in self._handles:
            handle.set_pread_initialize(False)
            handle.connect_uri(uri)
        self._buffers: dict[int, Json] = {}
        self._new_buffer = lambda length: nbd.Buffer.from_bytearray(bytearray(b"\x5a" * length))
        self._answered: list[tuple[Callable[[], None], int]] = []
        self.in_flight = 0

    def send(
        self, client: int, op: str, offset: int, length: int, then: Callable[[], None] = lambda: None
    ) -> None:
        def completed(error: Json) -> int:
            self._answered.append((then, error.value))
            return 1

        handle = self._handles[client % len(self._handles)]
        if length not in self._buffers:
            self._buffers[length] = self._new_buffer(length)
        self.in_flight += 1
        start = {"read": handle.aio_pread, "write": handle.aio_pwrite}[op]
        start(self._buffers[length], offset, completed)

    def poll(self, timeout: float = 1) -> None:
        """Waits for the server once, and calls `then` for what it answered."""
        by_socket = {handle.aio_get_fd(): handle for handle in self._handles}
        sending = [fd for fd, handle in by_socket.items() if handle.aio_get_direction() & 2]
        readable, writable, _ = select.select(by_socket, sending, [], timeout)
        for fd in {*readable, *writable}:
            by_socket[fd].poll(0)
        while self._answered:
            then, error = self._answered.pop(0)
            if error:
                sys.exit(f"a request failed with error {error}")
            self.in_flight -= 1
            then()

    def settle(self, in_flight: int = 0) -> None:
        while self.in_flight > in_flight:
            self.poll()

    def close(self) -> None:
        self.settle()
        for handle in self._handles:
            handle.shutdown()


class EmulatedServer:
    """A volume on files with direct I/O, with data in the `filled` ranges; the rest costs no I/O to read."""

    def __init__(self, folder: Path, config: Json, filled: Iterable[tuple[int, int]]) -> None:
        self._folder = folder
        self._config = config
        self._admin = ""
        self.uri = ""
        lull("create", self._write_config(emulate=False))
        with self.serving(emulate=False):
            client = Client(self.uri)
            for start, length in filled:
                for offset in range(start, start + length, 4 * MIB):
                    client.send(0, "write", offset, 4 * MIB)
                    client.settle(3)
            client.close()

    @contextmanager
    def serving(self, emulate: bool = True, **changes: Json) -> Iterator[None]:
        with ExitStack() as stack:
            self.uri = Bench(stack, self._folder).serve(self._write_config(emulate, **changes)).uri
            yield

    def get(self, route: str) -> Json:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self._admin}/api/v1{route}") as reply:
            return json.load(reply)

    def _write_config(self, emulate: bool, **changes: Json) -> Path:
        self._admin = f"127.0.0.1:{free_port()}"
        listeners = {"nbd": {"listen": f"127.0.0.1:{free_port()}"}, "admin": {"listen": self._admin}}
        config = {**self._config, **changes, **listeners}
        config["disks"] = [
            {**disk, "path": f"{disk['name']}.img", "cache": "direct", "emulate": emulate}
            for disk in config["disks"]
        ]
        path = self._folder / "lull.json"
        path.write_text(config_text(config))
        return path
