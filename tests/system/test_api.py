"""The admin API against its own description, and its metrics."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from http.client import HTTPException
from urllib.parse import quote

import jsonschema
import pytest
from harness import MIB, ROOT, file_disks, require, run, wait_until
from specimen import QUICK

ODD_NAME = 'a/b "c" \\ <i>+é%41'


def finish(server, job):
    wait_until(lambda: server.get(f"/jobs/{job['id']}")["state"] != "running", "the job")
    assert server.get(f"/jobs/{job['id']}")["state"] == "done"


class Described:
    """Makes calls that must fit the OpenAPI description, in which no reply may have an undescribed key."""

    def __init__(self, server):
        self.server = server
        self.description = server.get("/openapi.json")
        self.uncalled = {
            (method, path) for path, item in self.description["paths"].items() for method in item
        }
        for schema in self.description["components"]["schemas"].values():
            if "properties" in schema:
                schema.setdefault("additionalProperties", False)

    def validate(self, value, part, media="application/json"):
        schema = {**part["content"][media]["schema"], "components": self.description["components"]}
        jsonschema.validate(value, schema, jsonschema.Draft202012Validator)

    def __call__(self, method, path, body=None, refused=False, **parameters):
        operation = self.description["paths"][path][method]
        if body is not None:
            self.validate(body, operation["requestBody"])
        status, text = self.server.http(method.upper(), path.format(**parameters), body)
        assert (str(status) in operation["responses"]) != refused, f"{method} {path}: {status} {text}"
        response = operation["responses"]["default" if refused else str(status)]
        (media,) = response["content"]
        reply = json.loads(text) if media == "application/json" else text
        self.validate(reply, response, media)
        self.uncalled.discard((method, path))
        return reply


@pytest.mark.tsan
def test_every_route_does_what_openapi_says(serve):
    disks = file_disks(3, emulate=True, model=QUICK)
    server = serve(disks=disks, layout="pool", volume={"size": "64MiB"}, alerts={"command": ["true"]})
    call = Described(server)
    with server.client() as client:
        client.pwrite(b"x" * MIB, 0)
        assert len(call("get", "/api/v1/clients")) == 1
    call("post", "/api/v1/alerts/test")
    call("post", "/api/v1/health/acknowledge")
    call("patch", "/api/v1/disks/{name}", {"speed": "standby"}, name="c")
    wait_until(lambda: server.disk("c")["speed"] == "standby", "standby")
    call("patch", "/api/v1/disks/{name}", {"speed": "high", "mode": "auto"}, name="c")
    call("patch", "/api/v1/policies", {"power": {"policy": "offload"}, "dry_run": True})
    call("patch", "/api/v1/policies", {"dispatch": {"policy": "deadline"}, "save": True})
    call("post", "/api/v1/disks", {"name": "d", "path": "d.img", "size": "256MiB"})
    finish(server, call("post", "/api/v1/disks/{name}/replace", {"path": "a2.img"}, name="a"))
    finish(server, call("delete", "/api/v1/disks/{name}", name="b"))
    finish(server, call("post", "/api/v1/drain"))
    finish(server, call("post", "/api/v1/scrub", {"disk": "a"}))
    job = call("post", "/api/v1/scrub")
    assert call("delete", "/api/v1/damage") == []
    assert call("post", "/api/v1/grow", {"size": "128MiB"})["size"] == 128 * MIB
    call("get", "/api/v1/disks/{name}", name="nothing", refused=True)
    for method, path in sorted(call.uncalled):
        assert method == "get", f"add {method} {path} to this test"
        call(method, path, name="a", id=job["id"])

    manual = (ROOT / "docs" / "api.md").read_text()
    assert [
        path for path in call.description["paths"] if f"{path.removeprefix('/api/v1')}`" not in manual
    ] == []


def test_damage_is_as_openapi_says(specimen):
    volume = specimen("mirror")
    for disk, offset in (("a", 0), ("a", MIB), ("b", MIB)):
        volume.flip(disk, offset)
    volume.server.start().control("scrub", status=None)
    call = Described(volume.server)
    assert [entry["state"] for entry in call("get", "/api/v1/damage")] == ["lost", "mended"]
    assert not call("get", "/api/v1/health")["ok"]
    assert [entry["state"] for entry in call("delete", "/api/v1/damage")] == ["lost"]
    assert call("get", "/api/v1/status")["volume"]["lost_bytes"] == 4096


def test_refusals_say_what_is_wrong(serve):
    server = serve()
    for method, route, body, status, message in [
        ("GET", "/nothing", None, 404, "no such route"),
        ("GET", "/jobs/99", None, 404, "no job 99"),
        ("GET", "/drain", None, 405, "only POST"),
        ("GET", "/events?after=x", None, 400, "after must be a whole number"),
        ("PATCH", "/disks/z", {"speed": "auto"}, 404, 'no disk "z"'),
        ("PATCH", "/disks/a", {}, 400, "give a mode or a speed"),
        ("PATCH", "/disks/a", {"speed": "standbye"}, 400, 'did you mean "standby"'),
        ("PATCH", "/disks/a", b'{"speed": ', 400, "line 1, column 11"),
        ("PATCH", "/disks/a", [], 400, "must be an object"),
        ("PATCH", "/policies?dryrun=true", {"dispatch": "fifo"}, 400, 'did you mean "dry_run"'),
        ("PATCH", "/policies", {"layout": "stripe"}, 400, "layout is an unknown key"),
        ("PATCH", "/policies", {"dispatch": "fifo", "power": "nap"}, 400, "power.policy must be one of"),
        ("PATCH", "/policies", b"[" * 1000, 400, "nested too deeply"),
        ("POST", "/scrub", {"fast": True}, 400, "fast is an unknown key"),
        ("POST", "/scrub", {"disk": "z"}, 404, 'no disk "z"'),
        ("POST", "/disks", {}, 400, "path is missing"),
        ("POST", "/disks/z/replace", {}, 404, 'no disk "z"'),
    ]:
        assert message in server.api(method, route, body, status)["error"], (method, route)
    assert server.get("/policies")["dispatch"]["policy"] == "bid" and server.get("/jobs") == []


def test_a_patch_keeps_the_settings_that_it_leaves_out(serve):
    server = serve(power={"policy": "timeout", "idle_seconds": 100})
    power = server.api("PATCH", "/policies", {"power": {"park_seconds": 50}})["power"]
    assert (power["policy"], power["idle_seconds"], power["park_seconds"]) == ("timeout", 100, 50)
    power = server.api("PATCH", "/policies", {"power": {"policy": "Timeout", "idle_seconds": None}})["power"]
    assert "idle_seconds" not in power and power["park_seconds"] == 50
    assert "park_seconds" not in server.api("PATCH", "/policies", {"power": "offload"})["power"]


def test_a_disk_that_holds_something_is_overwritten_only_by_force(serve, configure, tmp_path):
    server = serve()
    ext4 = tmp_path / "ext4.img"
    run("mkfs.ext4", "-q", ext4, "256M")
    other = configure().create()
    for path, holds in ((ext4, "ext4"), (other.disk_path("a"), "volume")):
        before = run("cksum", path).stdout
        assert holds in server.api("POST", "/disks/b/replace", {"path": str(path)}, 409)["error"]
        assert (
            holds
            in server.api("POST", "/disks", {"path": str(path), "name": "l", "role": "log"}, 409)["error"]
        )
        assert run("cksum", path).stdout == before
    finish(server, server.api("POST", "/disks/b/replace", {"path": str(ext4), "force": True}))
    assert server.disk("b")["path"] == str(ext4) and server.state() == "healthy"


def test_a_wake_up_names_its_request_and_client(serve):
    server = serve(
        disks=file_disks(1, emulate=True, model=QUICK), power={"policy": "timeout", "idle_seconds": 0.2}
    )
    with server.client() as client:
        client.pwrite(b"x" * 8192, 0)
        wait_until(lambda: server.disk("a")["speed"] == "standby", "standby")
        seen = server.get("/events")[-1]["id"]
        client.pread(512, 4096)
    events = server.get(f"/events?after={seen}")
    assert min(event["id"] for event in events) > seen
    wake = next(event for event in events if event["kind"] == "wake")
    assert wake["cause"].pop("client").startswith("127.0.0.1:")
    assert (wake["disk"], wake["cause"]) == ("a", {"what": "read", "offset": 4096, "length": 512})
    assert abs((datetime.fromisoformat(wake["time"]) - datetime.now(timezone.utc)).total_seconds()) < 600
    energy = server.get("/energy")
    assert energy["disks"][0]["seconds"]["standby"] > 0 and energy["disks"][0]["spin_ups"] >= 1


def test_metrics_pass_promtool_and_count_requests(serve):
    require("promtool")
    server = serve(volume={"name": ODD_NAME}, disks=[{"name": ODD_NAME, "path": "a.img", "size": "256MiB"}])
    assert server.get(f"/disks/{quote(ODD_NAME, safe='')}")["name"] == ODD_NAME
    server.control("pin", ODD_NAME, "--mode", "auto")
    with server.client() as client:
        for _ in range(3):
            client.pwrite(b"x" * 4096, 0)
    _, text = server.http("GET", "/metrics")
    run("promtool", "check", "metrics", input=text)
    run("promtool", "check", "rules", ROOT / "conf" / "lull.rules.yml")
    samples = dict(line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))
    disk = f"disk={json.dumps(ODD_NAME, ensure_ascii=False)}"
    assert samples['lull_request_bytes_total{kind="write"}'] == "12288"
    assert samples['lull_request_duration_seconds_bucket{kind="write",le="+Inf"}'] == "3"
    assert samples['lull_volume_state{state="healthy"}'] == "1"
    assert float(samples[f"lull_disk_energy_joules_total{{{disk}}}"]) > 0
    assert float(samples[f'lull_disk_speed_seconds_total{{{disk},speed="high"}}']) > 0
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in re.findall(r"# TYPE lull_(\w+)", text) if f"`{name}`" not in manual] == []


@pytest.mark.tsan
def test_routes_answer_under_load_and_during_a_stop(serve):
    server = serve()

    def poll(route):
        answered = 0
        try:
            while (status := server.http("GET", route)[0]) == 200:
                answered += 1
            assert status == 503
        except (OSError, HTTPException):
            pass  # the server has stopped
        return answered

    with ThreadPoolExecutor() as pool:
        polls = pool.map(poll, ["/api/v1/status", "/api/v1/events", "/metrics", "/healthz"])
        try:
            with server.client() as client:
                for turn, policy in enumerate(["fifo", "bid", "fair", "deadline"] * 5):
                    server.api("PATCH", "/policies", {"dispatch": policy})
                    client.pwrite(bytes([turn]) * MIB, 0)
                    assert client.pread(MIB, 0) == bytes([turn]) * MIB
        finally:
            server.stop()
        assert all(polls)
