"""`lull health`, alerts, scheduled scrubs, SMART and the history."""

import json
import os
import re
import socketserver
import threading
import time
from email import message_from_bytes
from http.server import BaseHTTPRequestHandler

import pytest
from harness import MIB, ROOT, commands, file_disks, require, wait_until
from specimen import QUICK

DAY = 86400
APPEND = {"command": ["sh", "-c", "cat >> alerts"]}


def problems(server):
    return [(problem["kind"], problem["disk"]) for problem in server.get("/health")["problems"]]


def alerts_of(server):
    file = server.folder / "alerts"
    alerts = [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []
    return [(alert["event"], alert["kind"], alert["disk"]) for alert in alerts]


def go_back(server, days):
    """As if the stopped server's record had been begun that long ago."""
    file = server.folder / "lull.health"
    file.write_text(json.dumps({**json.loads(file.read_text()), "since": time.time() - days * DAY}))


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.gate.wait()
        status = self.server.statuses.pop(0) if self.server.statuses else 204
        if status < 300:
            self.server.received.append((self.path, self.headers["Authorization"], body))
        self.send_response(status)
        self.end_headers()


class Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.received.append(b"".join(iter(self.rfile.readline, b".\r\n")))
            self.wfile.write(b"221 bye\r\n" if line.startswith(b"QUIT") else b"250 ok\r\n")


@pytest.fixture
def listen(cleanup):
    def start(handler):
        peer = cleanup.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler))
        peer.received, peer.statuses, peer.gate = [], [], threading.Event()
        peer.address = f"127.0.0.1:{peer.server_address[1]}"
        peer.gate.set()
        threading.Thread(target=peer.serve_forever, args=[0.02], daemon=True).start()
        cleanup.callback(peer.shutdown)
        cleanup.callback(peer.gate.set)
        return peer

    return start


@pytest.mark.tsan
def test_a_dead_disk_stays_raised_after_a_pool_has_rebuilt_and_is_alerted_once(serve):
    volume = {"size": "64MiB", "rebuild_after_seconds": 0}
    server = serve(disks=file_disks(3), layout="pool", volume=volume, alerts=APPEND)
    with server.client() as client:
        client.pwrite(b"x" * (8 * MIB), 0)
    assert "Nothing needs attention" in server.control("health").stdout
    server.stop()
    server.disk_path("b").unlink()
    server.start().await_state("healthy")
    assert "Next: lull replace b NEW_DISK" in server.control("health", status=1).stdout
    assert "`lull health`" in server.control("status").stdout
    metrics = server.http("GET", "/metrics")[1]
    assert "lull_health_problems 1\n" in metrics and 'problem{kind="disk-out",disk="b"} 1\n' in metrics
    for name in re.findall(r"lull_\w+", (ROOT / "conf" / "lull.rules.yml").read_text()):
        assert f"# TYPE {name} " in metrics
    wait_until(lambda: "alerts.command" in (server.folder / "lull.health").read_text(), "the alert to be noted")

    server.restart()
    server.control("health", "--acknowledge", status=1)
    server.control("replace", "b", server.folder / "b2.img")
    server.control("health")
    wait_until(lambda: len(alerts_of(server)) > 1, "the second alert")
    assert alerts_of(server) == [("raised", "disk-out", "b"), ("cleared", "disk-out", "b")]


def test_rot_stays_raised_until_a_scrub_finds_no_more(specimen):
    volume = specimen("mirror")
    volume.flip("a", 0)
    server = volume.server.start()
    server.control("scrub")
    server.restart()
    assert problems(server) == [("rot", "a")]
    server.control("scrub")
    assert problems(server) == []


def test_a_failed_scrub_shows_once_the_lost_range_is_overwritten(specimen):
    volume = specimen("single")
    volume.flip("a", 0)
    server = volume.server.start()
    server.control("scrub", status=1)
    assert problems(server) == [("data-lost", None), ("rot", "a")]
    volume.write(0)
    server.restart()
    assert problems(server) == [("rot", "a"), ("job-failed", None)]
    server.control("scrub")
    assert problems(server) == []


def test_a_full_pool(serve):
    server = serve(disks=file_disks(2, "32MiB"), layout="pool")
    size = server.get("/status")["volume"]["size"]
    with server.client() as client:
        client.pwrite(b"x" * size, 0)
    assert problems(server) == [("pool-full", None)]
    server.control("health", "--acknowledge")
    server.stop()
    server.disk_path("b").unlink()
    assert problems(server.start())[:2] == [("disk-out", "b"), ("pool-full", None)]


def test_a_scrub_that_fell_due_while_the_server_was_stopped_is_overdue_until_it_ends(serve):
    server = serve(scrub={"every_days": 30}, volume={"copier_bytes_per_second": "1MiB"})
    with server.client() as client:
        client.pwrite(b"x" * (32 * MIB), 0)
    server.stop()
    go_back(server, 29)
    assert server.start().get("/jobs") == []
    server.stop()
    go_back(server, 50)
    server.start()
    wait_until(lambda: server.get("/jobs"), "the scrub")
    assert problems(server) == [("scrub-overdue", None)]
    server.config["volume"] = {}
    server.restart()
    last = wait_until(lambda: server.get("/health")["last_scrub"], "the scrub to end")
    server.restart()
    health = server.get("/health")
    assert health["ok"] and health["last_scrub"] == last and server.get("/jobs") == []
    assert [disk["last_scrub"] for disk in health["disks"]] == [last, last]


@pytest.mark.tsan
def test_a_webhook_that_hangs_and_then_refuses_holds_nothing_up_and_is_tried_again(configure, listen):
    hook = listen(Webhook)
    hook.gate.clear()
    hook.statuses = [500]
    server = configure(alerts={**APPEND, "url": f"http://me:s%40cret@{hook.address}/hook?key=1"}).create()
    server.disk_path("b").unlink()
    with server.start().client() as client:
        client.pwrite(b"data", 0)
        wait_until(lambda: alerts_of(server), "the command")
    hook.gate.set()
    ((path, login, alert),) = wait_until(lambda: hook.received, "the webhook")
    assert (path, login) == ("/hook?key=1", "Basic bWU6c0BjcmV0")
    assert (alert["event"], alert["volume"], alert["next_step"]) == ("raised", "vol", "lull replace b NEW_DISK")
    assert "HTTP status 500" in server.log and "cret" not in server.log

    assert "alerts.url" in server.control("health", "--test-alert").stdout
    assert [alert["event"] for _, _, alert in hook.received] == ["raised", "test"]
    hook.statuses = [404]
    assert "HTTP status 404" in server.control("health", "--test-alert", status=1).stderr


def test_alerts_that_cannot_work_say_why(serve, configure):
    assert "neither alerts.command" in serve().control("health", "--test-alert", status=1).stderr
    server = serve(alerts={"command": ["./absent"]})
    assert "cannot run ./absent" in server.control("health", "--test-alert", status=1).stderr
    assert "alerts.url must be" in configure(alerts={"url": "example"}).command("check", status=2).stderr


def test_the_recipes_for_mail_and_ntfy(serve, listen):
    require("curl", "jq")
    server = serve(alerts={"command": ["env", "no_proxy=127.0.0.1", "sh", "alert"]})

    def send(heading, peer, public, ours):
        (recipe,) = commands("health.md", heading)
        assert public in recipe
        (server.folder / "alert").write_text(recipe.replace(public, f"{ours}://{peer.address}"))
        server.control("health", "--test-alert")
        return peer.received[0]

    (server.folder / "netrc").write_text("machine 127.0.0.1 login name password secret\n")
    mail = message_from_bytes(send("Mail", listen(Smtp), "smtps://mail.example.org", "smtp"))
    assert mail["Subject"].startswith("lull: vol on ") and "This is a test" in mail.get_payload()
    _, _, note = send("ntfy", listen(Webhook), "https://ntfy.sh", "http")
    assert note["topic"] == "YOUR_TOPIC" and note["title"] == mail["Subject"] and "a test" in note["message"]


def test_smart_is_read_only_from_a_drive_at_work(configure, loop_device, tmp_path):
    calls, report = tmp_path / "calls", tmp_path / "report"
    (tmp_path / "smartctl").write_text(f'#!/bin/sh\necho "$@" >> {calls}\ncat {report}\nexit 8\n')
    (tmp_path / "smartctl").chmod(0o755)

    def drive_says(passed, celsius, pending):
        table = [{"id": 9, "raw": {"value": 40000}}, {"id": 197, "raw": {"value": pending}}]
        facts = {"smart_status": {"passed": passed}, "temperature": {"current": celsius}}
        report.write_text(json.dumps({"model_name": "X18", **facts, "ata_smart_attributes": {"table": table}}))

        def is_read():
            with server.client() as client:
                client.pwrite(b"x" * 4096, 0)
            smart = server.get("/health")["disks"][0]["smart"] or {}
            return (smart.get("passed"), smart.get("celsius"), smart.get("bad_sectors")) == (passed, celsius, pending)

        wait_until(is_read, "the reading")
        return [kind for kind, _ in problems(server)]

    device = loop_device(64 * MIB)
    disks = [{"name": "a", "path": device, "emulate": True, "model": QUICK}]
    server = configure(disks=disks, smart={"every_seconds": "10ms"}).create()
    server.start(env={**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert drive_says(True, 35, 0) == []
    assert drive_says(True, 61, 8) == ["smart-sectors", "disk-hot"]
    server.control("health", "--acknowledge", status=1)
    assert drive_says(True, 40, 8) == []
    assert drive_says(False, 40, 9) == ["smart-failing", "smart-sectors"]
    assert 'lull_disk_temperature_celsius{disk="a"} 40\n' in server.http("GET", "/metrics")[1]
    assert calls.read_text().endswith(f"--json --nocheck=standby --info --health --attributes {device}\n")

    server.control("pin", "a", "--speed", "standby", "--wait")
    time.sleep(0.2)  # for a call that was under way
    calls.unlink()
    for _ in range(10):
        assert "smart-failing" in dict(problems(server))
        time.sleep(0.02)
    assert not calls.exists()


def test_the_history_outlasts_a_restart_and_damaged_files_cost_only_a_warning(serve):
    server = serve()
    for _ in range(2):
        with server.client() as client:
            client.pwrite(b"x" * MIB, 0)
            assert "127.0.0.1:" in server.control("clients").stdout
        server.restart()
    assert sum(hour["written_bytes"] for hour in server.get("/history")) == 2 * MIB
    assert server.get("/clients") == []

    server.stop()
    for name in ("history", "health", "changes"):
        (server.folder / f"lull.{name}").write_text('{"volume": [')
    server.start().control("health")
    assert server.log.count("is damaged") == 3
    assert sum(hour["written_bytes"] for hour in server.get("/history")) == 0
