"""Config files as people write them, and the examples in conf/."""

import json
import re

import jsonschema
import pytest
from harness import GIB, LULL, MIB, ROOT, file_disks, run

EXAMPLES = sorted(path for path in (ROOT / "conf").glob("*.json") if path.name != "lull.schema.json")

PLAIN = """{
  "volume": {"name": "café", "size": "1GiB"},
  "disks": [{"name": "a", "path": "a.img", "size": "4GiB"}, {"name": "b", "path": "b.img", "size": "4GiB"}],
  "layout": {"policy": "mirror"},
  "power": {"policy": "timeout", "idle_seconds": 60}
}
"""


@pytest.fixture
def check(tmp_path):
    def check(content, status=0):
        file = tmp_path / "lull.json"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        result = run(LULL, "check", file, "--json", status=status)
        report = json.loads(result.stdout)
        if status != 0:
            assert result.stderr == f"lull: {report['error']}\n" and str(file) in report["error"]
        return report["config"] if status == 0 else report["error"]

    return check


def test_plain_config_is_understood(check, tmp_path):
    config = check(PLAIN)
    assert config["volume"] == {"name": "café", "size": GIB, "checksums": None, "checksum_memory": 64 * MIB}
    assert [(disk["path"], disk["size"]) for disk in config["disks"]] == [
        (str(tmp_path / name), 4 * GIB) for name in ("a.img", "b.img")
    ]
    assert config["power"] == {"policy": "timeout", "idle_seconds": 60}
    assert (config["nbd"]["listen"], config["admin"]["listen"]) == ("127.0.0.1:10809", "127.0.0.1:10810")
    assert not (tmp_path / "a.img").exists()


def test_checksum_keys(check):
    def with_keys(keys):
        return PLAIN.replace('"1GiB"', f'"1GiB", {keys}')

    volume = check(with_keys('"checksums": false, "checksum_memory": "1M"'))["volume"]
    assert (volume["checksums"], volume["checksum_memory"]) == (False, MIB)
    assert "volume.checksum_memory" in check(with_keys('"checksum_memory": "1023K"'), status=2)
    assert "volume.checksums" in check(with_keys('"checksums": "crc32c"'), status=2)


SAME = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16-be without bom": PLAIN.encode("utf-16-be"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "comments": "// a shelf\n" + PLAIN.replace('"layout"', '/* two\ncopies */ # here\n"layout"'),
    "no-break spaces": PLAIN.replace("  ", "\u00a0\u00a0"),
    "dots": PLAIN.replace("a.img", "./a.img"),
    "bytes": PLAIN.replace('"1GiB"', "1073741824"),
    "1G": PLAIN.replace("1GiB", "1G"),
    "1 GiB": PLAIN.replace("1GiB", "1 GiB"),
    "1024m": PLAIN.replace("1GiB", "1024m"),
    "case": PLAIN.replace("mirror", "Mirror").replace("timeout", "TIMEOUT"),
    "policy as a word": PLAIN.replace('{"policy": "mirror"}', '"mirror"'),
    "number in quotes": PLAIN.replace("60", '"60"'),
    "default layout": PLAIN.replace('"layout": {"policy": "mirror"},', ""),
    "default names": PLAIN.replace('"name": "a", ', "").replace('"name": "b", ', ""),
}


@pytest.mark.parametrize("spelling", SAME)
def test_other_spellings_mean_the_same(check, spelling):
    assert check(SAME[spelling]) == check(PLAIN)


def test_sizes_without_i_are_as_drives_are_sold(check):
    assert check(PLAIN.replace("1GiB", "1.024 GB"))["volume"]["size"] == 1_024_000_000


def with_section(text):
    return PLAIN.replace('"layout"', f'{text}, "layout"')


LONG = "x" * 3_000_000

MISTAKES = {
    "empty": ("", "there is no JSON here"),
    "missing comma": (PLAIN.replace('"1GiB"},', '"1GiB"}'), r"line 3, column \d+: .*comma"),
    "extra comma": (PLAIN.replace("60}", "60,}"), "line 5, column 53: .*remove the comma"),
    "single quotes": (PLAIN.replace('"mirror"', "'mirror'"), "line 4, column 24: .*double quotes"),
    "fence": (f"```json\n{PLAIN}```", "line 1, column 1: .*Markdown fence"),
    "not a number": (PLAIN.replace("60", "NaN"), "line 5, column 50: .*expected a number"),
    "latin-1": (PLAIN.encode("latin-1"), "line 2, .*save the file as UTF-8"),
    "unknown key": (PLAIN.replace('"layout"', '"layuot"'), 'layuot is an unknown key; did you mean "layout"'),
    "unknown setting": (PLAIN.replace("idle_seconds", "idle"), 'power.idle .*did you mean "idle_seconds"'),
    "misplaced key": (with_section('"read_only": true'), 'move it into "nbd"'),
    "doubled key": (
        PLAIN.replace('"name": "b"', '"name": "b", "name": "c"'),
        r"disks\[1\].name is given twice",
    ),
    "unknown policy": (PLAIN.replace("mirror", "miror"), 'layout.policy .*did you mean "mirror"'),
    "another policy's": (PLAIN.replace("timeout", "always-on"), "set power.policy to timeout"),
    "size": (PLAIN.replace("1GiB", "1 gallon"), 'volume.size must be a size .*"1 gallon"'),
    "negative": (PLAIN.replace("60", "-1"), "power.idle_seconds must be a number"),
    "no disks": ("{}", "disks is missing"),
    "no path": ('{"disks": [{"name": "a"}]}', r"disks\[0\].path is missing"),
    "same path": (PLAIN.replace("b.img", "./a.img"), r"disks\[1\].path .* same as disks\[0\].path"),
    "same name": (PLAIN.replace('"b"', '"a"'), r"disks\[1\].name .* same as disks\[0\].name"),
    "control characters": (PLAIN.replace("café", r"\u001b[2J"), "volume.name must be text"),
    "port": (with_section('"nbd": {"listen": "127.0.0.1:70000"}'), "nbd.listen must be HOST:PORT"),
    "network": (with_section('"nbd": {"allow": ["10.0.0.0/33"]}'), r"nbd.allow\[0\] must be an address"),
    "open admin": (with_section('"admin": {"listen": "0.0.0.0:10810"}'), "admin.token_file is missing"),
    "long volume name": (
        f'{{"volume": {{"name": "{LONG}"}}, "disks": ["no-such.img"]}}',
        "volume.name has 3000000 bytes, and the limit is 128",
    ),
    "long disk name": (PLAIN.replace('"a"', f'"{"é" * 65}"'), r"disks\[0\].name has 130 bytes"),
    "long path": (PLAIN.replace("a.img", LONG), r"disks\[0\].path has 3000000 bytes, and the limit is 4096"),
    "long bare path": (f'{{"disks": ["{LONG}"]}}', r"disks\[0\] has 3000000 bytes"),
    "long address": (with_section(f'"nbd": {{"listen": "{LONG}:1"}}'), "nbd.listen has 3000002 bytes"),
    "long host": (with_section(f'"admin": {{"hosts": ["{LONG}"]}}'), r"admin.hosts\[0\] has 3000000 bytes"),
    "long argument": (
        PLAIN.replace('"a.img"', f'"a.img", "power_control": {{"wake": ["x"], "sleep": ["x", "{LONG}"]}}'),
        r"sleep\[1\] has 3000000 bytes, and the limit is 131071",
    ),
    "long policy": (PLAIN.replace("mirror", LONG), "layout.policy must be one of .*not such long text"),
    "long key": (PLAIN.replace("layout", LONG), "a key has 3000000 bytes"),
    "long number": (PLAIN.replace("60", "9" * len(LONG)), "line 5, .*this number is too large"),
    "deep": ("[" * 100_000, "nested too deeply"),
    "huge": (" " * (5 << 20), "larger than the limit of 4 MiB"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_with_its_fix(check, mistake):
    content, message = MISTAKES[mistake]
    error = check(content, status=2)
    assert len(error) < 500 and re.search(message, error)


def test_schema_file_is_current():
    kept = (ROOT / "conf" / "lull.schema.json").read_text()
    assert kept == run(LULL, "schema").stdout, "run: build/lull schema > conf/lull.schema.json"
    validator = jsonschema.Draft7Validator(json.loads(kept))
    validator.check_schema(validator.schema)
    assert validator.is_valid(json.loads(PLAIN))
    for mistake in ("unknown key", "unknown setting", "unknown policy", "size", "negative", "no disks"):
        assert not validator.is_valid(json.loads(MISTAKES[mistake][0])), mistake


def test_manual_has_every_key():
    def keys(schema):
        for name, part in schema.get("properties", {}).items():
            yield name
            if name not in ("layout", "dispatch", "power"):
                yield from keys(part)
        for part in [*schema.get("anyOf", []), *([schema["items"]] if "items" in schema else [])]:
            yield from keys(part)

    manual = (ROOT / "docs" / "config.md").read_text()
    schema = json.loads(run(LULL, "schema").stdout)
    assert [key for key in keys(schema) if not re.search(rf"[`.]{re.escape(key)}[`.]", manual)] == []


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example_serves(example, serve):
    """With files in the place of its drives, and loopback in the place of its listeners."""
    config = json.loads(example.read_text())
    jsonschema.validate(config, json.loads((ROOT / "conf" / config["$schema"]).read_text()))
    assert example.name in (ROOT / "docs" / "config.md").read_text()
    for disk in config["disks"]:
        disk.update(path=f"{disk['name']}.img", size=disk.get("size", "1GiB"))
        disk.pop("power_control", None)
    config.pop("nbd", None)
    config.pop("admin", None)
    server = serve(**config)
    with server.client() as client:
        client.pwrite(b"example", 4096)
        client.flush()
        assert client.pread(7, 4096) == b"example"
    status = server.get("/status")
    assert status["volume"]["state"] == "healthy"
    for section in config.keys() & {"layout", "dispatch", "power"}:
        assert status["policies"][section]["policy"] == config[section]["policy"]


ADVICE = {
    "plain bid": ({"dispatch": "bid-hybrid"}, {"role": "log"}),
    "logstore saves nothing": ({"power": "logstore"}, {"model": "two-speed"}),
    "two-speed saves nothing": ({"power": "two-speed"}, {"model": "two-speed"}),
    "div saves nothing": ({"power": "div"}, {"model": "two-speed"}),
}


def findings(server):
    report = json.loads(server.command("check", "--json").stdout)
    messages = [finding["message"] for finding in report["findings"]]
    # Where the test's own files lie is test_fitness.py's subject.
    return [each for each in messages if not re.match(r'disks? ".* (is|are) (on|in memory) ', each)]


@pytest.mark.parametrize("advice", ADVICE)
def test_a_policy_says_when_it_lacks_the_disk_that_it_needs(configure, advice):
    policy, needed = ADVICE[advice]
    server = configure(disks=file_disks(3), layout="stripe", **policy)
    (message,) = findings(server)
    assert advice in message
    server.config["disks"][2].update(needed)
    assert findings(server) == []


def test_a_pools_setting_is_pointed_out_on_another_layout(configure):
    server = configure(disks=file_disks(4), power={"policy": "offload", "awake": 2})
    assert findings(server) == ["power.awake applies only to layout `pool`"]
    server.config["layout"] = "pool"
    assert findings(server) == []


def test_check_warns_of_just_the_disks_that_create_would_not_make(configure):
    server = configure()
    assert findings(server) == []
    server.disk_path("b").symlink_to("nowhere")
    (message,) = findings(server)
    assert "b.img" in message
    assert '"size"' not in server.command("create", status=1).stderr


def test_the_longest_names_serve(serve):
    server = serve(volume={"name": "v" * 128}, disks=[{"name": "d" * 128, "path": "a.img", "size": "1G"}])
    assert server.get("/status")["volume"]["name"] == "v" * 128
    unnamed = serve(disks=[{"path": "f" * 200, "size": "1G"}])
    assert [disk["name"] for disk in unnamed.get("/disks")] == ["disk0"]


@pytest.mark.parametrize("section", ["nbd", "admin"])
def test_an_endless_certificate_is_refused(configure, section):
    files = {"certificate_file": "/dev/zero", "key_file": "/dev/zero"}
    server = configure(**{section: {"tls": files}}).create()
    assert "regular file" in findings(server)[0]
    refusal = server.command("serve", status=2).stderr
    assert f"{section}.tls.certificate_file: /dev/zero is not a regular file" in refusal


def test_check_warns_of_a_socket_path_that_is_too_long(configure):
    (message,) = findings(configure(nbd={"listen": "unix:/" + "s" * 107}))
    assert "108 bytes, and the limit is 107" in message
