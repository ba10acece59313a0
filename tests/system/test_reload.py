"""SIGHUP: the server goes on, with new certificates and a new token."""

import os
import shutil
import signal
import socket
import ssl

import pytest
import wire as w
from harness import LULL, PATIENCE_SECONDS, run, wait_until
from peers import self_sign
from wire import Wire

pytestmark = pytest.mark.asan


def hang_up(server):
    """Gives what the server logged about it."""
    start = len(server.log)
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "SIGHUP is handled" in server.log[start:], "the reload")
    return server.log[start:]


def issue(folder):
    """Writes a new cert.pem and key.pem, and gives the certificate as a client sees it."""
    self_sign(folder / "cert.pem", folder / "key.pem")
    return ssl.PEM_cert_to_DER_cert((folder / "cert.pem").read_text())


def shake_hands(plain, own=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    if own:
        context.load_cert_chain(own / "cert.pem", own / "key.pem")
    return context.wrap_socket(plain)


def attach(server, own=None):
    client = Wire(server.port)
    assert client.verdict(w.STARTTLS) == w.ACK
    client.socket = shake_hands(client.socket, own)
    return client.go()


def certificates(server):
    """Those that a new NBD client and a new admin client are shown."""
    client = attach(server)
    with shake_hands(socket.create_connection(("127.0.0.1", server.admin_port), PATIENCE_SECONDS)) as admin:
        return client.socket.getpeercert(True), admin.getpeercert(True)


def files_in(folder):
    return {"certificate_file": str(folder / "cert.pem"), "key_file": str(folder / "key.pem")}


def test_signals_that_ask_for_no_stop_leave_the_server_serving(serve):
    server = serve()
    with server.client() as client:
        client.pwrite(b"before", 0)
        server.process.send_signal(signal.SIGUSR1)
        server.process.send_signal(signal.SIGUSR2)
        hang_up(server)
        assert client.pread(6, 0) == b"before"


@pytest.mark.tsan
def test_new_clients_get_new_certificates_and_a_bad_one_is_not_taken(serve, tmp_path):
    old = issue(tmp_path)
    old_key = (tmp_path / "key.pem").read_text()
    server = serve(nbd={"tls": files_in(tmp_path)}, admin={"tls": files_in(tmp_path)})
    attached = attach(server)
    new = issue(tmp_path)
    assert certificates(server) == (old, old)
    hang_up(server)
    assert certificates(server) == (new, new)
    assert "healthy" in run(LULL, "status", "--config", server.config_path).stdout

    key = tmp_path / "key.pem"
    for spoil in (lambda: key.write_text(old_key), key.unlink, lambda: os.mkfifo(key)):
        spoil()
        said = hang_up(server)
        assert "kept the old nbd.tls" in said and "kept the old admin.tls" in said and str(key) in said
        assert certificates(server) == (new, new)
    assert attached.ask(w.READ, 0, 4).data == bytes(4)


def test_a_new_client_authority_takes_the_old_ones_place(serve, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    for folder in (old, new):
        folder.mkdir()
        issue(folder)
    authority = shutil.copy(old / "cert.pem", tmp_path / "ca.pem")
    server = serve(nbd={"tls": {**files_in(old), "client_ca_file": str(authority)}})
    attach(server, old)
    shutil.copy(new / "cert.pem", authority)
    hang_up(server)
    assert attach(server, new).ask(w.READ, 0, 4).data == bytes(4)
    with pytest.raises(OSError):
        attach(server, old)


@pytest.mark.tsan
def test_a_new_token_replaces_the_old_and_a_bad_one_opens_nothing(serve, tmp_path):
    file = tmp_path / "token"
    file.write_text("first")
    server = serve(admin={"token_file": str(file)})

    def status_with(token):
        return server.http("GET", "/api/v1/jobs", headers={"Authorization": f"Bearer {token}"})[0]

    def accepted():
        return [token for token in ("", "first", "second") if status_with(token) == 200]

    file.write_text("second")
    assert accepted() == ["first"]
    hang_up(server)
    assert accepted() == ["second"]
    for spoil in (lambda: file.write_text("\n"), file.unlink, lambda: os.mkfifo(file)):
        spoil()
        assert "kept the old admin.token_file" in hang_up(server)
        assert accepted() == ["second"]


@pytest.mark.tsan
def test_a_stop_amid_reloads_is_clean(serve, tmp_path):
    issue(tmp_path)
    server = serve(nbd={"tls": files_in(tmp_path)}, admin={"tls": files_in(tmp_path)})
    for _ in range(200):
        server.process.send_signal(signal.SIGHUP)
    server.stop()
