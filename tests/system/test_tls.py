"""STARTTLS, with libnbd, QEMU and a client of our own."""

import random
import shlex
import shutil
import ssl

import nbd
import pytest
import wire as w
from harness import MIB, require, run, wait_until
from wire import Wire

pytestmark = pytest.mark.asan


def issue(folder, name, *options):
    run(
        *("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"),
        *(
            "-subj",
            f"/CN={folder.name} {name}",
            "-keyout",
            f"{name}-key.pem",
            "-out",
            f"{name}-cert.pem",
            *options,
        ),
        cwd=folder,
    )


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """Folders as QEMU and libnbd want them: "member" has a certificate, "guest" none, "stranger" another CA's."""
    require("openssl")
    root = tmp_path_factory.mktemp("pki")
    signed = ("-CA", "ca-cert.pem", "-CAkey", "ca-key.pem", "-addext", "basicConstraints=CA:FALSE")
    for name in ("member", "stranger", "guest"):
        (root / name).mkdir()
    for name in ("member", "stranger"):
        issue(root / name, "ca")
        issue(root / name, "client", *signed)
    issue(root / "member", "server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    for name in ("stranger", "guest"):
        shutil.copy(root / "member/ca-cert.pem", root / name)
    return root


def tls(pki, **keys):
    files = {"certificate_file": f"{pki}/member/server-cert.pem", "key_file": f"{pki}/member/server-key.pem"}
    return {"tls": {**files, **keys}}


def connect(server, certificates):
    client = nbd.NBD()
    client.set_tls(nbd.TLS_REQUIRE)
    client.set_tls_certificates(str(certificates))
    client.connect_tcp("127.0.0.1", str(server.port))
    return client


def qemu_io(server, certificates, *commands, status=0):
    require("qemu-io")
    return run(
        *("qemu-io", "--object", f"tls-creds-x509,id=tls,endpoint=client,dir={certificates}", "--image-opts"),
        f"driver=nbd,host=127.0.0.1,port={server.port},tls-creds=tls",
        *(word for command in commands for word in ("-c", command)),
        status=status,
    )


def upgrade(client, pki):
    assert client.verdict(w.STARTTLS) == w.ACK
    context = ssl.create_default_context(cafile=pki / "member/ca-cert.pem")
    client.socket = context.wrap_socket(client.socket, server_hostname="127.0.0.1")
    return client


def test_libnbd_and_qemu_move_data_under_tls(serve, pki):
    server = serve(nbd=tls(pki))
    client = connect(server, pki / "guest")
    data = random.Random(1).randbytes(20 * MIB + 1)
    client.pwrite(data, 7)
    assert client.pread(len(data), 7) == data
    qemu_io(server, pki / "guest", "write -P 0x5a 1M 3M", "read -P 0x5a 1M 3M")
    assert client.pread(3 * MIB, MIB) == b"\x5a" * 3 * MIB


def test_required_tls_tells_a_client_in_the_clear_nothing(serve, pki):
    server = serve(nbd=tls(pki))
    client = Wire(server.port)
    for option, data in [(w.LIST, b""), (w.GO, w.info_request()), (w.EXTENDED_HEADERS, b""), (99, b"")]:
        assert [kind for kind, _ in client.option(option, data)] == [w.TLS_REQD]
    client.send_option(w.EXPORT_NAME)
    assert client.rest() == b""


def test_optional_tls_serves_both_kinds(serve, pki):
    server = serve(nbd=tls(pki, required=False))
    connect(server, pki / "guest").pwrite(b"both", 0)
    assert Wire(server.port).go().ask(w.READ, 0, 4).data == b"both"


def test_client_certificates_admit_only_what_the_authority_signed(serve, pki):
    server = serve(nbd=tls(pki, client_ca_file=f"{pki}/member/ca-cert.pem"))
    assert connect(server, pki / "member").pread(1, 0) == b"\0"
    qemu_io(server, pki / "member", "read 0 512")
    for outsider in ("guest", "stranger"):
        with pytest.raises(nbd.Error):
            connect(server, pki / outsider)
        qemu_io(server, pki / outsider, "read 0 512", status=1)

    client = Wire(server.port)
    assert client.verdict(w.STARTTLS) == w.ACK
    context = ssl.create_default_context(cafile=pki / "member/ca-cert.pem")
    context.load_cert_chain(pki / "stranger/client-cert.pem", pki / "stranger/client-key.pem")
    with pytest.raises(OSError):
        client.socket = context.wrap_socket(client.socket, server_hostname="127.0.0.1")
        client.go()
    wait_until(lambda: "certificate verify failed" in server.log, "the reason")


def test_nothing_said_in_the_clear_carries_over(serve, pki):
    server = serve(nbd=tls(pki, required=False))
    client = Wire(server.port)
    assert client.verdict(w.STRUCTURED_REPLY) == w.ACK
    assert client.verdict(w.EXTENDED_HEADERS) == w.ACK
    assert upgrade(client, pki).verdict(w.STARTTLS) == w.INVALID
    assert client.go().ask(w.READ, 0, 1).chunk_type is None

    eager = Wire(server.port)
    eager.send(b"IHAVEOPT\0\0\0\5\0\0\0\0" + b"IHAVEOPT\0\0\0\3\0\0\0\0")
    assert len(eager.rest()) == 20


def test_replies_that_back_up_under_tls_arrive_whole(serve, pki):
    client = upgrade(Wire(serve(nbd=tls(pki)).port), pki).go()
    data = random.Random(1).randbytes(MIB)
    client.send(w.request(w.WRITE, 0, MIB) + data)
    assert client.reply().error == 0
    client.send(b"".join(w.request(w.READ, cookie, 100_001, cookie=cookie) for cookie in range(400)))
    for _ in range(400):
        reply = client.reply(100_001)
        assert reply.data == data[reply.cookie : reply.cookie + 100_001]


def test_a_key_that_does_not_fit_is_refused_by_name(configure, pki):
    server = configure(nbd=tls(pki, key_file=f"{pki}/member/client-key.pem")).create()
    assert "client-key.pem" in server.command("serve", status=2).stderr


def test_the_printed_qemu_line_attaches_under_tls(serve, pki):
    require("qemu-system-x86_64")
    server = serve(nbd=tls(pki))
    line = wait_until(
        lambda: [line for line in server.log.splitlines() if "qemu-system" in line], "the line"
    )[0]
    argv = shlex.split(line.replace("CERTIFICATES", str(pki / "guest")))
    run(*argv, "-S", "-nic", "none", "-display", "none", "-monitor", "stdio", input="quit\n")
