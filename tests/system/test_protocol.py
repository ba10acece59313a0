"""The NBD protocol byte by byte, including what real clients never send."""

import errno
import random
import re
import socket
import struct
import time
from pathlib import Path

import nbd
import pytest
import wire as w
from harness import KIB, MIB, file_disks
from wire import Wire

pytestmark = pytest.mark.asan

VOLUME = {"name": "vol", "size": "128MiB"}
SIZE = 128 * MIB
GIB, TIB = 1 << 30, 1 << 40


@pytest.fixture
def server(serve):
    return serve(volume=VOLUME)


@pytest.mark.parametrize("flags, padding", [(0, 124), (1, 124), (3, 0)])
def test_export_name_pads_unless_told_not_to(server, flags, padding):
    client = Wire(server.port, flags)
    client.send_option(w.EXPORT_NAME, b"vol")
    assert client.receive(10 + padding) == struct.pack(">QH", SIZE, 0b1101_0110_1101) + bytes(padding)
    assert client.ask(w.READ, 0, 5).data == bytes(5)


def test_list_and_info_describe_the_volume(server):
    client = Wire(server.port)
    assert client.option(w.LIST) == [(w.SERVER, w.counted(b"vol")), (w.ACK, b"")]
    replies = [data for _, data in client.option(w.INFO, w.info_request(b"", 1, 3, 999))]
    assert b"\0\1vol" in replies
    assert struct.pack(">HIII", 3, 1, 4096, 64 * MIB) in replies
    assert client.verdict(w.ABORT, b"ignored") == w.ACK
    assert client.rest() == b""


def test_the_description_names_the_volume_and_says_how_it_was_found(serve):
    def description():
        (_, text), _ = Wire(server.port).option(w.INFO, w.info_request(b"", 2))[1:]
        return re.fullmatch(r"\x00\x02lull volume ([0-9a-f]{16}) boot (\S+) found (\w+)", text.decode()).groups()

    server = serve()
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    volume, *rest = description()
    assert rest == [boot, "clean"]
    server.kill()
    server.start()
    assert description() == (volume, boot, "unclean")
    server.stop()
    server.create("--force").start()
    assert description()[0] != volume


def test_a_bad_option_gets_its_error_and_the_handshake_goes_on(server):
    client = Wire(server.port)
    for option, data, verdict in [
        (12, b"", w.UNSUP),
        (0xFFFFFFFF, b"x" * 5000, w.UNSUP),
        (w.LIST, b"x", w.INVALID),
        (w.STRUCTURED_REPLY, b"x", w.INVALID),
        (w.EXTENDED_HEADERS, b"x", w.INVALID),
        (w.STARTTLS, b"", w.POLICY),
        (w.GO, b"", w.INVALID),
        (w.GO, b"\xff\xff\xff\xffvol\0\0", w.INVALID),
        (w.GO, w.info_request(b"vol") + b"x", w.INVALID),
        (w.GO, w.info_request(b"other"), w.UNKNOWN),
        (w.INFO, w.info_request(b"x" * 70 * KIB), w.TOO_BIG),
        (w.SET_META, w.meta_request(b"base:allocation"), w.INVALID),
        (w.LIST_META, w.counted(b"") + b"\xff\xff\xff\xff", w.INVALID),
    ]:
        assert client.verdict(option, data) == verdict, (option, data[:20])
    assert client.go().ask(w.FLUSH).error == 0


def test_only_the_last_choice_of_contexts_counts(server):
    client = Wire(server.port)
    assert client.verdict(w.STRUCTURED_REPLY) == w.ACK
    for queries in [(), (b"base:",), (b"x-other:a", b"base:allocation")]:
        assert client.option(w.LIST_META, w.meta_request(*queries))[0][1][4:] == b"base:allocation"
    assert len(client.option(w.SET_META, w.meta_request(b"base:allocation"))) == 2
    assert client.option(w.SET_META, w.meta_request(b"base:")) == [(w.ACK, b"")]
    assert client.go().ask(w.BLOCK_STATUS, 0, 4096).error == w.EINVAL


@pytest.mark.parametrize("structured, extended", [(False, False), (True, False), (True, True)])
def test_a_bad_request_gets_its_error_and_changes_nothing(server, structured, extended):
    client = Wire(server.port).go(structured, extended)
    only_extended = [
        (w.READ, 0, 2**32 + 512, 0, w.EINVAL),
        (w.TRIM, 512, 2**64 - 512, 0, w.EINVAL),
        (w.WRITE_ZEROES, 0, 2**32 + 512, 0, w.ENOSPC),
        (w.BLOCK_STATUS, 0, 12, w.PAYLOAD_LEN, w.EINVAL),
        (99, 0, 300 * KIB, w.PAYLOAD_LEN, w.EINVAL),
    ]
    only_compact = [(w.WRITE, 0, 64 * MIB + 1, 0, w.EINVAL), (w.WRITE, 0, 512, w.PAYLOAD_LEN, w.EINVAL)]
    for kind, offset, length, flags, error in [
        (w.READ, SIZE - 1, 2, 0, w.EINVAL),
        (w.READ, 2**64 - 1, 2, 0, w.EINVAL),
        (w.READ, 0, 64 * MIB + 1, 0, w.EINVAL),
        (w.READ, 0, 1, w.NO_HOLE, w.EINVAL),
        (w.WRITE, SIZE - 1, 300 * KIB, 0, w.ENOSPC),
        (w.WRITE, 0, 512, 1 << 15, w.EINVAL),
        (w.WRITE_ZEROES, SIZE, 1, 0, w.ENOSPC),
        (w.TRIM, 0, SIZE + 1, 0, w.EINVAL),
        (w.CACHE, SIZE, 1, 0, w.EINVAL),
        (w.BLOCK_STATUS, SIZE, 1, 0, w.EINVAL),
        (w.BLOCK_STATUS, 0, 0, 0, w.EINVAL),
        (w.FLUSH, 512, 0, 0, w.EINVAL),
        (w.READ, 0, 512, w.PAYLOAD_LEN, w.EINVAL),
        (99, 0, 512, 0, w.EINVAL),
        *(only_extended if extended else only_compact),
    ]:
        reply = client.ask(kind, offset, length, flags)
        assert (reply.error, reply.chunk_type) == (error, 0x8001 if structured else None), (
            kind,
            offset,
            length,
        )
    for offset in (0, SIZE - 512):
        assert client.ask(w.READ, offset, 512).data[-512:] == bytes(512)


@pytest.mark.parametrize("extended", [False, True])
def test_empty_requests_and_fua_on_any_command_succeed(server, extended):
    client = Wire(server.port).go(structured=True, extended=extended)
    for kind in (w.READ, w.WRITE, w.FLUSH, w.TRIM, w.CACHE, w.WRITE_ZEROES):
        assert client.ask(kind, 0, 0, w.FUA).error == 0
    for kind in (w.READ, w.WRITE, w.TRIM, w.CACHE, w.WRITE_ZEROES, w.BLOCK_STATUS):
        assert client.ask(kind, 1, 4096, w.FUA).error == 0


def test_block_status_with_req_one_gives_one_run_within_the_request(server):
    client = Wire(server.port).go(structured=True)
    assert client.ask(w.WRITE, 64 * MIB, 512).error == 0
    assert struct.unpack(">III", client.ask(w.BLOCK_STATUS, 7, 100, w.REQ_ONE).data)[1:] == (100, 3)
    assert struct.unpack(">III", client.ask(w.BLOCK_STATUS, 0, SIZE, w.REQ_ONE).data)[1:] == (64 * MIB, 3)
    assert struct.unpack(">III", client.ask(w.BLOCK_STATUS, 64 * MIB, 512, w.REQ_ONE).data)[1:] == (512, 0)


def test_extended_headers_take_the_place_of_structured_replies(server):
    client = Wire(server.port)
    for option, verdict in [
        (w.STRUCTURED_REPLY, w.ACK),
        (w.EXTENDED_HEADERS, w.ACK),
        (w.STRUCTURED_REPLY, w.EXT_HEADER_REQD),
    ]:
        assert client.verdict(option) == verdict
    client.go()
    client.extended = True
    assert client.ask(w.WRITE, 5, 3) == w.Reply(7, 0, b"", chunk_type=0, offset=5)
    assert client.ask(w.READ, 4, 3, w.DF) == w.Reply(7, 0, struct.pack(">Q", 4) + b"\0ww", chunk_type=1, offset=4)

    old = Wire(server.port)
    assert old.verdict(w.EXTENDED_HEADERS) == w.ACK
    old.send_option(w.EXPORT_NAME, b"vol")
    assert old.rest() == b""


def test_a_payload_is_never_taken_for_requests(server):
    bystander = Wire(server.port).go(extended=True)
    assert bystander.ask(w.WRITE, 0, 512).error == 0
    payload = w.extended_request(w.WRITE_ZEROES, 0, 512)
    for header in [
        w.extended_request(w.WRITE, MIB, 64 * MIB + 1, w.PAYLOAD_LEN),
        w.extended_request(w.TRIM, MIB, 2**32, w.PAYLOAD_LEN),
        w.request(w.WRITE, MIB, len(payload)),
    ]:
        client = Wire(server.port).go(extended=True)
        client.send(header + payload)
        assert client.rest() == b""
    bystander.send(w.extended_request(w.WRITE, MIB, len(payload)) + payload)  # without the flag, as from QEMU
    assert bystander.reply().error == 0
    assert bystander.ask(w.READ, MIB, len(payload)).data[8:] == payload
    assert bystander.ask(w.READ, 0, 512).data[8:] == b"w" * 512


def runs_of(reply):
    context, count = struct.unpack(">II", reply.data[:8])
    assert (reply.chunk_type, context, len(reply.data)) == (6, 1, 8 + 16 * count)
    return list(struct.iter_unpack(">QQ", reply.data[8:]))


@pytest.mark.parametrize("kind", [w.TRIM, w.WRITE_ZEROES])
def test_an_extended_request_may_be_longer_than_4_gib(serve, kind):
    client = Wire(serve(volume={"size": 20 * GIB}, disks=file_disks(1, 21 * GIB)).port).go(extended=True)
    assert runs_of(client.ask(w.BLOCK_STATUS, 1, 20 * GIB - 1)) == [(20 * GIB - 1, 3)]
    start, end = GIB + 1, 18 * GIB + 3
    edges = [start, 4 * GIB, 8 * GIB, 16 * GIB, end]
    for edge in edges:
        assert client.ask(w.WRITE, edge - 1, 2).error == 0
    assert runs_of(client.ask(w.BLOCK_STATUS, 9 * GIB, 6 * GIB, w.REQ_ONE)) == [(6 * GIB, 3)]
    assert client.ask(w.CACHE, 0, 20 * GIB).error == 0
    assert client.ask(kind, start, end - start, w.FUA).error == 0
    assert [client.ask(w.READ, edge - 1, 2).data[8:] for edge in edges] == [b"w\0", *[b"\0\0"] * 3, b"\0w"]


def test_a_long_request_does_a_bounded_amount_at_once_and_ends_with_its_client(serve):
    server = serve(volume={"size": TIB}, layout="stripe", disks=file_disks(2, TIB))
    other = Wire(server.port).go(extended=True)
    [(length, _)] = runs_of(other.ask(w.BLOCK_STATUS, 0, TIB))
    assert 4 * GIB < length < TIB

    # The zeroing pauses between two steps, since the reply to the read is not taken.
    abandoned = Wire(server.port).go(extended=True)
    abandoned.send(w.extended_request(w.WRITE_ZEROES, 0, TIB) + w.extended_request(w.READ, 0, 64 * MIB))
    abandoned.socket.shutdown(socket.SHUT_WR)
    time.sleep(1.5)
    assert other.ask(w.WRITE, TIB - 8, 8).error == 0
    assert len(abandoned.rest()) == 40 + 64 * MIB
    assert other.ask(w.READ, TIB - 8, 8).data[8:] == b"w" * 8


def test_the_largest_payload_goes_in_and_out_unaligned(server):
    data = random.Random(1).randbytes(64 * MIB)
    with server.client() as client:
        client.pwrite(data, 12345)
        assert client.pread(len(data), 12345) == data


def test_pipelined_requests_of_all_sizes_are_answered_before_a_disconnect(server):
    rng = random.Random(1)
    lengths = [rng.choice([1, 512, 4096, 4096, 31 * KIB, 33 * KIB, 200 * KIB]) for _ in range(1500)]
    data = rng.randbytes(sum(lengths))
    stream, offset = bytearray(), 0
    for cookie, length in enumerate(lengths):
        stream += w.request(w.WRITE, offset, length, cookie=cookie) + data[offset : offset + length]
        offset += length
    client = Wire(server.port).go()
    client.send(stream + w.request(w.DISC))
    assert sorted(client.reply()[:2] for _ in lengths) == [(cookie, 0) for cookie in range(len(lengths))]
    assert client.rest() == b""
    assert Wire(server.port).go().ask(w.READ, 0, len(data)).data == data


def test_a_request_may_arrive_a_byte_at_a_time(server):
    client = Wire(server.port).go()
    for byte in w.request(w.WRITE, 3, 4) + b"slow":
        client.send(bytes([byte]))
    assert client.reply().error == 0
    assert client.ask(w.READ, 2, 6).data == b"\0slow\0"


def test_a_fast_reply_overtakes_a_slow_one(serve):
    slow = {"base": "hdd", "seek_a_ms": 100}
    server = serve(volume=VOLUME, disks=file_disks(1))
    assert Wire(server.port).go().ask(w.WRITE, MIB, 512).error == 0
    server.config["disks"][0].update(emulate=True, model=slow)
    server.restart()
    client = Wire(server.port).go()
    client.send(w.request(w.READ, MIB, 512, cookie=1) + w.request(w.READ, 100 * MIB, 512, cookie=2))
    assert [client.reply(512).cookie for _ in range(2)] == [2, 1]


def test_a_broken_stream_costs_only_its_own_connection(server):
    bystander = Wire(server.port).go()
    assert Wire(server.port, flags=0x47455420).rest() == b""  # "GET "

    unknown = Wire(server.port)
    unknown.send_option(w.EXPORT_NAME, b"no\nsuch\x1b[2J")
    assert unknown.rest() == b""

    for lost in (Wire(server.port), Wire(server.port).go()):
        lost.send(b"x" * 28)
        assert lost.rest() == b""

    cut = Wire(server.port).go()
    cut.send(w.request(w.WRITE, 0, MIB) + b"c" * (MIB - 1))
    cut.socket.shutdown(socket.SHUT_WR)
    assert cut.rest() == b""

    assert bystander.ask(w.READ, 0, MIB).data == bytes(MIB)
    server.stop()
    assert r'there is no export "no\x0asuch\x1b[2J"' in server.log


def test_a_write_that_stalled_on_an_abandoned_connection_never_lands(server):
    abandoned = Wire(server.port).go()
    abandoned.send(w.request(w.WRITE, 0, 8) + b"obso")
    time.sleep(1.5)
    retry = Wire(server.port).go()
    assert retry.ask(w.WRITE, 0, 8).error == 0
    abandoned.socket.send(b"lete", socket.MSG_MORE)  # so it travels with the hang-up
    abandoned.socket.shutdown(socket.SHUT_WR)
    assert abandoned.rest() == b""
    assert retry.ask(w.READ, 0, 8).data == b"w" * 8


def test_a_read_only_export_refuses_every_change(serve):
    server = serve(nbd={"read_only": True})
    with server.client(strict=False) as client:
        assert client.is_read_only()
        for change in (
            lambda: client.pwrite(b"x", 0),
            lambda: client.trim(512, 0),
            lambda: client.zero(512, 0),
        ):
            with pytest.raises(nbd.Error) as refused:
                change()
            assert refused.value.errnum == errno.EPERM
        client.flush()
        assert client.pread(1, 0) == b"\0"


def test_a_unix_socket_is_reused_after_a_crash_and_removed_at_a_stop(serve):
    server = serve(nbd={"listen": "unix:s"})
    with server.client() as client:
        client.pwrite(b"kept", 0)
    server.kill()
    with server.start().client() as client:
        assert client.pread(4, 0) == b"kept"
    server.stop()
    assert not (server.folder / "s").exists()


def test_ipv6(configure):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs the IPv6 loopback address")
    server = configure()
    server.config["nbd"] = {"listen": f"[::1]:{server.port}", "allow": ["::1"]}
    with server.create().start().client() as client:
        assert client.pread(1, 0) == b"\0"
