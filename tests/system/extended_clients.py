"""Tries extended headers with real clients: extended_clients.py LULL.

Debian 12's libnbd and QEMU do not speak them, so tools/try-debian runs this, and pytest does not.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbd

GIB = 1 << 30
SIZE = 40 * GIB


def run(*argv: object) -> str:
    words = [str(word) for word in argv]
    return subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True).stdout


def try_libnbd(uri: str) -> None:
    client = nbd.NBD()
    client.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
    client.connect_uri(uri)
    assert client.get_extended_headers_negotiated()
    runs = []
    client.block_status_64(SIZE, 0, lambda _context, _offset, found, _error: runs.extend(found))
    assert runs == [(SIZE, nbd.STATE_HOLE | nbd.STATE_ZERO)], runs
    for clear in (client.trim, client.zero):
        client.pwrite(b"data", SIZE - 4)
        client.cache(SIZE, 0)
        clear(SIZE - 2, 0, nbd.CMD_FLAG_FUA)
        assert client.pread(4, SIZE - 4) == b"\0\0ta"
    client.shutdown()


def try_qemu(uri: str) -> None:
    commands = ("write -P 7 8G 2M", "write -z -u 8G 1M", "flush", "read -P 0 8G 1M", "read -P 7 8193M 1M")
    trace = run("qemu-io", "--trace=nbd_receive_option_reply", "-f", "raw", *(f"-c{each}" for each in commands), uri)
    assert "(extended headers), type 1 (ack)" in trace, trace
    first, second, *_ = json.loads(run("qemu-img", "map", "--output=json", "-f", "raw", uri))
    assert first["length"] >= 8 * GIB and first["zero"] and second["data"], (first, second)


def main(lull: str) -> None:
    if not hasattr(nbd.NBD, "get_extended_headers_negotiated"):
        print("This libnbd is too old for extended headers, so they were not tried.")
        return
    with tempfile.TemporaryDirectory() as name:
        config, socket = Path(name, "lull.json"), Path(name, "nbd.sock")
        disks = [{"path": "disk.img", "size": SIZE + GIB}]
        listen = {"nbd": {"listen": f"unix:{socket}"}, "admin": {"listen": "127.0.0.1:0"}}
        config.write_text(json.dumps({"volume": {"size": SIZE}, "disks": disks, **listen}))
        run(lull, "create", config)
        with subprocess.Popen([lull, "serve", config], stdout=subprocess.DEVNULL) as server:
            try:
                while server.poll() is None and not socket.exists():
                    time.sleep(0.05)
                try_libnbd(f"nbd+unix:///?socket={socket}")
                try_qemu(f"nbd+unix:///?socket={socket}")
            finally:
                server.terminate()
    print(f"libnbd {nbd.NBD().get_version()} and {run('qemu-img', '-V').split(' (')[0]} speak extended headers with lull.")


if __name__ == "__main__":
    main(sys.argv[1])
