"""lull replay and lull compare, as a user runs them."""

import bz2
import gzip
import html
import json
import lzma
import os
import pty
import re
import subprocess

import pytest
from harness import GIB, KIB, LULL, MIB, require, run

HEADER = "seconds,client,op,offset,bytes\n"
MIXED = "".join(f"{i % 2},{i * 7919 % 200000},4096,{'rrw'[i % 3]},{i / 100}\n" for i in range(3000))
BARE = {"checksums": False}  # so that the disks do nothing but the trace's own requests
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        if isinstance(content, dict):
            content = json.dumps(content)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write_file


def hdds(count, **keys):
    disks = [{"name": f"d{i}", "path": f"d{i}.img", "size": "8GiB", "model": "hdd"} for i in range(count)]
    return {"disks": disks, **keys}


@pytest.fixture
def replay(write):
    def run_replay(config, trace, *options):
        result = run(LULL, "replay", write("c.json", config), write("t", trace), "--json", *options)
        return json.loads(result.stdout)

    return run_replay


def test_costs_are_the_models(replay, tmp_path):
    result = replay(hdds(1, volume=BARE), HEADER + f"0,0,read,0,{MIB}\n10,0,read,{MIB},{MIB}\n")
    (disk,) = result["disks"]
    sequential_ms = 0.05 + MIB / 150e3
    assert (result["requests"], disk["reads"], disk["writes"], disk["seeks"]) == (2, 2, 0, 1)
    assert result["latency_ms"]["p50"] == pytest.approx(sequential_ms, abs=1e-3)
    assert result["seconds"] == pytest.approx(10 + sequential_ms / 1000, abs=1e-5)
    joules = 8 * result["seconds"] + 3.9 * disk["busy_seconds"]
    assert result["energy_joules"] == pytest.approx(joules, abs=1e-3)
    assert result["drain"] == {"seconds": 0, "energy_joules": 0}
    assert not list(tmp_path.glob("*.img"))


def test_speed_divides_the_gaps(replay):
    result = replay(hdds(1, volume=BARE), HEADER + "0,0,read,0,512\n100,0,read,512,512\n", "--speed", 4)
    assert result["seconds"] == pytest.approx(25, abs=0.001)


def test_latency_includes_the_wait_for_the_depth(replay):
    trace = HEADER + "".join(f"0,{i % 2},read,{i * 50 * MIB},4096\n" for i in range(100))
    result = replay(hdds(1), trace, "--depth", 1)
    assert result["latency_ms"]["max"] == pytest.approx(result["seconds"] * 1000, abs=0.01)
    assert result["service_ms"]["mean"] == pytest.approx(result["seconds"] * 10, abs=0.01)
    by_client = replay(hdds(1), trace, "--client-depth", 1)
    assert by_client["service_ms"]["mean"] == pytest.approx(by_client["seconds"] * 20, rel=0.02)


def test_a_sleeping_disk_saves_energy_and_delays_a_read(replay):
    trace = HEADER + "0,0,read,0,512\n1000,0,read,0,512\n"
    result = replay(hdds(1, power={"policy": "timeout", "idle_seconds": 10}), trace)
    assert result["disks"][0]["spin_ups"] == 1
    assert result["latency_ms"]["max"] == pytest.approx(11000, abs=100)
    assert result["energy_joules"] == pytest.approx(10 * 8 + 990 * 1.2 + 200, rel=0.02)


def test_bid_hybrid_keeps_scattered_writes_on_the_ssd_until_the_drain(replay):
    config = hdds(1, volume=BARE, dispatch={"policy": "bid-hybrid"})
    config["disks"].append({"name": "s", "size": "1GiB", "model": "ssd", "role": "log"})
    scattered = "".join(f"{i / 10},0,write,{i * 30 * MIB},4096\n" for i in range(200))
    bulk = "".join(f"{i / 10},1,write,{6 * GIB + i * MIB},{MIB}\n" for i in range(100))
    reads = "".join(f"{60 + i / 10},0,read,{i * 30 * MIB},4096\n" for i in range(200))
    result = replay(config, HEADER + scattered + bulk + reads)
    hdd, ssd = result["disks"]
    assert 100 * MIB <= hdd["bytes_written"] < 100 * MIB + 400 * KIB
    assert (hdd["reads"], ssd["reads"]) == (0, 200)
    assert result["drain"]["seconds"] > 1
    assert result["drain"]["energy_joules"] > 8 * result["drain"]["seconds"]


@pytest.mark.parametrize("policy", ["stripe", "mirror", "rotate", "pool"])
def test_output_and_report_repeat_to_the_byte(write, tmp_path, policy):
    config = write("c.json", hdds(4, layout={"policy": policy}, power={"policy": "offload"}))
    trace = write("t", MIXED)
    outputs = set()
    for _ in range(2):
        printed = run(LULL, "compare", trace, config, "--json", "--html", tmp_path / "r.html").stdout
        outputs.add((printed, (tmp_path / "r.html").read_text()))
    assert len(outputs) == 1
    assert json.loads(printed)[0]["requests"] == 3000


@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS])
def test_compressed_files_and_stdin_give_the_plain_result(replay, write, compress):
    packed = compress(MIXED[:20000].encode()) + compress(MIXED[20000:].encode())
    plain = replay(hdds(1), MIXED)
    assert replay(hdds(1), packed) == plain
    argv = [LULL, "replay", write("c.json", hdds(1)), "-", "--json"]
    piped = subprocess.run(argv, input=packed, capture_output=True, check=True)
    assert (json.loads(piped.stdout), piped.stderr) == (plain, b"")


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize("lost", [1, 2000])
def test_a_compressed_file_that_is_cut_short_is_refused(write, compress, lost):
    trace = write("t", compress(MIXED.encode())[:-lost])
    assert "damaged or cut short" in run(LULL, "replay", write("c.json", hdds(1)), trace, status=2).stderr


@pytest.mark.parametrize(
    ("trace", "options", "reason"),
    [
        (MIXED + "0,1,x,r,99\n", [], "line 3001"),
        (HEADER + f"0,0,read,{20 * GIB},512\n", [], "needs a volume of 21 GiB"),
        (HEADER + "0,0,read,0,512\n1e9,0,read,0,512\n", [], "the limit is 400"),
        (MIXED, ["--speed", "0"], "--speed"),
        (MIXED, ["--speed", "nan"], "--speed"),
        (MIXED, ["--speed", "1e-300"], "--speed"),
        (MIXED, ["--depth", "0"], "--depth"),
        (MIXED, ["--depth", "-1"], "--depth: -1 is negative"),
        (MIXED, ["--html", "no/such/folder/r.html"], "cannot write the report"),
        (MIXED, ["--html", "t"], "would overwrite"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_is_refused(write, tmp_path, trace, options, reason):
    files = [write("t", trace), write("c.json", hdds(1))]
    result = run(LULL, "compare", *files, *options, status=2, cwd=tmp_path)
    assert reason in result.stderr
    assert result.stdout == ""


def test_a_report_does_not_overwrite_the_image_of_a_disk(write, tmp_path):
    image = write("a.img", bytes(MIB))
    result = run(LULL, "compare", write("t", MIXED), write("c.json", hdds(1)), "--html", image, status=2)
    assert "not a text file" in result.stderr
    assert (tmp_path / "a.img").read_bytes() == bytes(MIB)


@pytest.mark.parametrize("lines", [10**12, 2_500_000], ids=["endless", "long"])
def test_a_trace_too_large_for_the_memory_allowed_is_refused(write, lines):
    """The endless trace fails as it is read, and the other once the replay has begun."""
    script = f'yes 0,0,0,r,0 | head -n {lines} | (ulimit -v 200000; ulimit -t 60; exec "$@")'
    result = run("sh", "-c", script, "sh", LULL, "replay", write("c.json", hdds(1)), "-", status=2)
    assert result.stderr.startswith("lull: stdin: the replay does not fit in the memory allowed")


def test_progress_shows_on_a_terminal(write):
    ours, theirs = pty.openpty()
    argv = [LULL, "replay", write("c.json", hdds(1)), write("t", MIXED), "--json"]
    printed = subprocess.run(argv, stdout=subprocess.PIPE, stderr=theirs, check=True).stdout
    os.close(theirs)
    with open(ours, "rb", buffering=0) as terminal:
        shown = b""
        while b"Replaying c.json" not in shown:
            shown += terminal.read(4096)
    assert json.loads(printed)["requests"] == 3000


def test_an_iolog_that_fio_wrote_replays(write, tmp_path):
    require("fio")
    job = ["--name=a", "--ioengine=null", "--size=4M", "--rw=randrw", "--write_iolog=log"]
    run("fio", *job, cwd=tmp_path)
    result = run(LULL, "replay", write("c.json", hdds(1)), tmp_path / "log")
    assert "fio trace, 1024 requests" in result.stdout


def test_the_report_draws_every_plot_and_keeps_names_as_text(write, tmp_path):
    require("chromium")
    name = "<img src=x><!--<script>{{data}}.json"
    configs = [write(name, hdds(2)), write("fifo.json", hdds(2, dispatch={"policy": "fifo"}))]
    table = run(LULL, "compare", write("t", MIXED), *configs, "--html", tmp_path / "r.html").stdout
    assert "mirror, bid, always-on" in table and "mirror, fifo, always-on" in table

    quiet = ["--no-first-run", "--disable-background-networking", "--disable-component-update"]
    flags = ["--headless", "--disable-gpu", f"--user-data-dir={tmp_path}/browser", "--disable-sync", *quiet]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    page = run("chromium", *flags, "--dump-dom", (tmp_path / "r.html").as_uri(), timeout=180).stdout
    body = page[page.index("<main>") : page.index("</main>")]
    assert len(re.findall(r"<canvas [^>]*width=", body)) == 5 + 2 * len(configs)
    assert html.escape(name) in body and "<img" not in body


def test_readers_that_start_together_are_all_answered_within_two_seconds(replay):
    reads = [
        f"0,{n},read,{n * 200 * MIB + i * 128 * KIB},{128 * KIB}\n" for i in range(100) for n in range(32)
    ]
    assert replay(hdds(1), HEADER + "".join(reads), "--client-depth", 1)["service_ms"]["max"] < 2000


def test_a_burst_of_writes_wakes_one_disk_of_a_sleeping_rotation(replay):
    config = hdds(6, layout={"policy": "rotate"}, power={"policy": "timeout", "idle_seconds": 10})

    def spin_ups(writes):
        trace = "0,0,read,0,512\n" + "".join(f"100,0,write,{i * 100 * MIB},4096\n" for i in range(writes))
        return sum(disk["spin_ups"] for disk in replay(config, HEADER + trace)["disks"])

    assert spin_ups(8) == spin_ups(1) > 0
