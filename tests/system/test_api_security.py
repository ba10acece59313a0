"""Who may use the admin API, and its limits."""

import gzip
import json
import socket
import ssl
import time
from contextlib import ExitStack

import pytest
from harness import LULL, PATIENCE_SECONDS, run, wait_until
from peers import self_sign

pytestmark = pytest.mark.asan

TOKEN = "0123456789abcdef0123456789abcdef"
POST = b"POST /api/v1/scrub HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


def connect(server):
    return socket.create_connection(("127.0.0.1", server.admin_port), PATIENCE_SECONDS)


def reply_on(connection):
    head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    return int(head.split()[1]), body.decode()


def exchange(server, request):
    with connect(server) as connection:
        connection.sendall(request)
        return reply_on(connection)


@pytest.fixture
def token_file(tmp_path):
    file = tmp_path / "token"
    file.write_text(TOKEN + "\r\n")
    return str(file)


def test_token_guards_the_api(serve, token_file):
    server = serve(admin={"token_file": token_file})
    for server.token in (None, "", TOKEN[:-1], TOKEN + "0", TOKEN.upper()):
        for method, path in (
            ("GET", "/api/v1/status"),
            ("POST", "/api/v1/scrub"),
            ("GET", "//%61pi/v1/status"),
        ):
            assert server.http(method, path)[0] == 401
    assert [server.http("GET", path)[0] for path in ("/", "/healthz", "/metrics")] == [200] * 3
    assert "--token-file" in server.control("status", status=1).stderr
    server.control("status", "--token-file", token_file)
    server.token = TOKEN
    assert server.get("/jobs") == []
    assert TOKEN not in server.log + server.command("check", "--json").stdout + json.dumps(
        server.get("/events")
    )


def test_an_empty_token_is_refused(configure, tmp_path):
    (tmp_path / "token").write_text("\n")
    server = configure(admin={"token_file": "../token"}).create()
    assert "must hold one word" in server.command("serve", status=2).stderr


def test_another_sites_page_cannot_drive_it(serve):
    server = serve(admin={"hosts": ["nas.example"]})
    for headers, status in [
        ({"Host": "other.example"}, 403),
        ({"Host": "localhost.other.example:10810", "Origin": "http://localhost.other.example:10810"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ]:
        assert server.http("POST", "/api/v1/scrub", {}, headers)[0] == status, headers
    assert server.http("GET", "/metrics", headers={"Host": "other.example"})[0] == 403
    assert server.get("/jobs") == []
    for headers in (
        {"Origin": f"http://{server.admin}"},
        {"Host": "nas.example", "Origin": "https://nas.example"},
    ):
        assert server.http("POST", "/api/v1/drain", {}, headers)[0] == 202


def test_the_api_cannot_set_a_command(serve):
    server = serve()
    disk = {"path": "c.img", "size": "256MiB", "power_control": {"sleep": ["true"], "wake": ["true"]}}
    for route in ("/disks", "/disks/a/replace"):
        assert "power_control must be one of" in server.api("POST", route, disk, 400)["error"]
    assert not (server.folder / "c.img").exists()


@pytest.mark.tsan
def test_https(serve, tmp_path, token_file):
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    self_sign(certificate, key)
    server = serve(
        admin={"token_file": token_file, "tls": {"certificate_file": certificate, "key_file": key}}
    )
    trusting = ssl.create_default_context(cafile=certificate)
    with trusting.wrap_socket(connect(server), server_hostname="127.0.0.1") as connection:
        connection.sendall(b"GET /chart.js HTTP/1.1\r\n\r\n")
        status, body = reply_on(connection)
    assert status == 200 and len(body) > 100_000
    assert "healthy" in run(LULL, "status", "--config", server.config_path).stdout
    assert "not trusted" in run(LULL, "status", "--admin", f"https://{server.admin}", status=1).stderr
    by_name = ("--admin", f"localhost:{server.admin_port}", "--ca-file", certificate)
    assert "not trusted for that name" in run(LULL, "status", *by_name, status=1).stderr
    assert "https://" in server.control("status", status=1).stderr
    server.stop()
    server.config["admin"]["tls"]["key_file"] = certificate
    assert "admin.tls.key_file" in server.command("serve", status=2).stderr


def test_requests_past_a_limit_are_refused_before_they_end(serve):
    server = serve()
    packed = gzip.compress(b" " * (8 << 20))
    for request, status in [
        (POST + b"Content-Length: 65537\r\n\r\n", 413),
        (POST + b"Content-Length: 99999999999999999999999\r\n\r\n", 413),
        (POST + b"Content-Length: -1\r\n\r\n", 400),
        (POST + b"Transfer-Encoding: chunked\r\n\r\n" + (b"1000\r\n" + b" " * 4096 + b"\r\n") * 40, 413),
        (POST + b"Content-Encoding: gzip\r\nContent-Length: %d\r\n\r\n" % len(packed) + packed, 415),
        (POST + b"X-Filler: filler\r\n" * 4000, 431),
        (b"GET /" + b"a" * 10_000 + b" HTTP/1.1\r\n\r\n", 414),
        (POST + b"X-Filler: " + b"a" * 10_000 + b"\r\n\r\n", 400),
        (POST + b"Content-Length: 2\r\nContent-Length: 3\r\n\r\n{}", 400),
        (POST + b"Transfer-Encoding: gzip\r\n\r\n{}", 415),
        (POST + b"Transfer-Encoding: chunked\r\n\r\n" + b"1\r\n \r\n" * 30_000, 413),
        (b"NBDMAGIC\r\n\r\n", 400),
    ]:
        code, body = exchange(server, request)
        assert code == status and json.loads(body)["error"], request[:120]
    assert server.get("/jobs") == []
    assert server.http("POST", "/api/v1/drain", b"{}".ljust(65536))[0] == 202
    assert exchange(server, POST + b"Transfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n")[0] == 202
    assert exchange(server, b"POST /api/v1/drain HTTP/1.1\r\n\r\n")[0] == 202  # as curl -X POST sends it


def test_requests_as_clients_vary_them(serve):
    server = serve(disks=[{"name": "a/b c+é%", "path": "a.img", "size": "256MiB"}])
    assert server.get("/disks/a%2Fb%20c+%c3%A9%")["name"] == "a/b c+é%"
    server.control("pin", "a/b c+é%", "--mode", "auto")
    assert server.get("/events?&%61fter=+99999&other") == []
    assert exchange(server, b"HEAD /healthz HTTP/1.0\r\n\r\n") == (200, "")
    with connect(server) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in POST + b"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n":
            connection.sendall(bytes([byte]))
            time.sleep(0.001)
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(b"{}")
        assert reply_on(connection)[0] == 202


def test_only_the_dashboards_files_are_served(serve):
    server = serve()
    assert [server.http("GET", path)[0] for path in ("/main.js", "/chart.js")] == [200] * 2
    for path in ("/report.js", "/report/report.js", "/..%2Freport%2Freport.js", "/replies.json"):
        assert server.http("GET", path)[0] == 404, path


@pytest.mark.tsan
def test_stalled_clients_hold_up_nobody(serve):
    server = serve()
    with ExitStack() as stack:
        stalled = [stack.enter_context(connect(server)) for _ in range(100)]
        for connection in stalled:
            connection.sendall(POST)
        assert server.state() == "healthy"
        stalled[0].sendall(b"\r\n")
        assert reply_on(stalled[0])[0] == 202, "the others were served only once this one had timed out"
        assert reply_on(stalled[1])[0] == 408
        stack.enter_context(connect(server))
        server.stop()


def test_connections_are_limited(serve):
    server = serve()
    with ExitStack() as stack:
        connections = [stack.enter_context(connect(server)) for _ in range(257)]
        status, body = reply_on(connections[-1])
        assert status == 503 and "256 connections" in body
    wait_until(lambda: run(LULL, "status", "--admin", server.admin, status=None).returncode == 0, "room")


def test_a_port_is_never_shared(serve, configure):
    second = configure(admin={"listen": serve().admin}).create()
    assert "admin.listen" in second.command("serve", status=1).stderr
