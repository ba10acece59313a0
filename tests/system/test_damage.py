"""Bytes that decay, sectors that cannot be read, logs that die, and other programs' partition tables."""

import json
import os
import re
import struct
from itertools import product

import pytest
from harness import MIB, file_disks, require, run, wait_until
from specimen import AT, BLOCK, SIZE, flip_byte, overwrite, ranges_of

both_formats = pytest.mark.parametrize("format", [1, 2], ids=["format 1", "format 2"])


def covers(ranges, offset):
    return any(start <= offset and offset + BLOCK <= start + length for start, length in ranges)


def metric(server, name):
    return float(re.search(rf"^lull_{re.escape(name)} (.*)$", server.http("GET", "/metrics")[1], re.M)[1])


def told(result):
    return result.stdout + result.stderr


# Decay at home


@pytest.mark.parametrize("shape", ["mirror", "rotate", "pool"])
@pytest.mark.parametrize("copy", [0, 1])
@pytest.mark.parametrize("found_by", ["reads", "scrub"])
def test_a_decayed_byte_is_never_served_and_is_mended(specimen, shape, copy, found_by):
    volume = specimen(shape)
    server = volume.server
    homes = volume.homes(AT)
    assert len(homes) == 2
    bad, place = homes[copy], volume.find(homes[copy], AT)
    volume.flip(bad, AT)
    server.start()
    for _ in range(3 if found_by == "reads" else 0):
        volume.verify()
    server.control("scrub")  # reads may all have gone to the good copy

    assert volume.find(bad, AT) == place
    assert server.get("/damage") == [{"state": "mended", "offset": AT, "length": BLOCK, "disk": bad}]
    errors = server.disk(bad)["errors"]  # one for each read that met it, and mending reads it again
    assert errors == 1 or (found_by == "reads" and errors > 1)
    for disk in server.get("/disks"):
        counts = (disk["errors"], disk["checksum_errors"], disk["mended_bytes"])
        assert counts == ((errors, errors, BLOCK) if disk["name"] == bad else (0, 0, 0))
    assert [event["disk"] for kind in ("checksum", "repair") for event in volume.events(kind)] == [bad] * (errors + 1)
    assert metric(server, f'disk_checksum_errors_total{{disk="{bad}"}}') == errors
    assert metric(server, f'disk_mended_bytes_total{{disk="{bad}"}}') == BLOCK
    status = server.control("status").stdout
    assert f"Disk {bad}: {errors} error" in status and "4 KiB mended" in status and "DAMAGE" not in status
    assert "Nothing is lost" in server.control("damage").stdout
    volume.verify_without(homes[1 - copy])


@pytest.mark.asan
def test_a_read_is_whole_although_each_copy_has_decayed_somewhere_in_it(specimen):
    volume = specimen("mirror")
    for number in range(8):
        volume.flip("ab"[number % 2], AT + number * BLOCK)
    with volume.server.start().client() as client:
        assert client.pread(SIZE, 0) == volume.contents
    wait_until(lambda: volume.damage("mended"), "a repair")
    assert volume.damage("lost") == []


@pytest.mark.parametrize("shape, disks", [("single", "a"), ("mirror", "ab")])
def test_a_block_that_no_copy_has_gives_eio_until_it_is_overwritten(specimen, shape, disks):
    volume = specimen(shape)
    server = volume.server
    for disk in disks:
        volume.flip(disk, AT)
    server.start()
    volume.verify(lost=AT)
    assert volume.damage("lost") == [(AT, BLOCK)] and volume.events("data-lost")
    assert metric(server, 'volume_damaged_bytes{state="lost"}') == BLOCK
    assert re.match(r".* with damaged data.*\nDAMAGE: 4 KiB is lost", server.control("status").stdout)
    assert re.search(rf"^lost +{AT} +{BLOCK}", server.control("damage").stdout, re.M)
    assert ranges_of(json.loads(server.control("damage", "--forget", "--json").stdout), "lost") == [(AT, BLOCK)]

    server.stop()
    assert ranges_of(volume.check()["damage"], "lost") == [(AT, BLOCK)]
    assert re.search(rf"^lost +{AT} +{BLOCK}", server.command("check").stdout, re.M)
    server.start()
    volume.verify(lost=AT)
    volume.write(AT)
    volume.verify()
    assert server.control("damage").stdout == "No damage is known.\n"
    server.restart()
    volume.verify()
    assert server.get("/status")["volume"]["lost_bytes"] == 0


def test_a_short_write_does_not_seal_the_decay_beside_it(specimen):
    volume = specimen("mirror")
    volume.flip("a", AT, byte=3000)
    volume.server.start()
    volume.write(AT, 512)
    volume.verify()
    volume.verify_without("b")


def test_a_block_is_not_given_up_while_its_good_copy_is_only_unplugged(specimen):
    volume = specimen("mirror")
    volume.flip("a", AT)
    volume.unplug("b")
    volume.server.start()
    volume.verify(lost=AT)
    volume.server.stop()
    volume.plug_in("b")
    volume.server.start().await_state("healthy")
    volume.verify()
    volume.server.control("scrub")
    assert volume.damage("lost") == [] and volume.holders(AT) == ["a", "b"]


def test_a_block_that_was_written_to_the_wrong_place_is_caught(specimen):
    volume = specimen("single")
    overwrite(volume.image("a"), volume.find("a", AT), volume.contents[:BLOCK])
    volume.server.start()
    volume.verify(lost=AT)


def test_decayed_sums_cost_no_data(specimen):
    """A block's sum is found on the disk by searching for its CRC32C."""
    volume = specimen("single")
    crc = 0xFFFFFFFF
    for byte in volume.contents[AT : AT + BLOCK]:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x82F63B78 if crc & 1 else 0)
    image = volume.image("a").read_bytes()
    flip_byte(volume.image("a"), max(image.find(struct.pack("<I", value)) for value in (crc, crc ^ 0xFFFFFFFF)))
    volume.server.start()
    volume.verify()
    assert volume.events("sums-damaged") and volume.damage("lost") == []

    volume.server.control("scrub")
    volume.server.stop()
    volume.flip("a", AT)
    volume.server.start()
    volume.verify(lost=AT)


@pytest.mark.parametrize("bad", "ab")
@pytest.mark.parametrize("format", [1, 2], ids=["format 1", "checksums off"])
def test_without_sums_a_scrub_reports_copies_that_differ_and_destroys_neither(specimen, format, bad):
    volume = specimen("mirror", format, volume={"size": SIZE, "checksums": False})
    server = volume.server
    places = {name: volume.find(name, AT) for name in "ab"}
    volume.flip(bad, AT)

    def copies():
        return [volume.image(name).read_bytes()[place : place + BLOCK] for name, place in places.items()]

    before = copies()
    server.start()
    assert "lull damage" in told(server.control("scrub", status=1))
    server.restart()
    assert volume.damage("differing") == [(AT, BLOCK)] and copies() == before
    assert "DAMAGE: 4 KiB has copies that differ" in server.control("status").stdout

    volume.write(AT)
    server.control("scrub")
    assert volume.damage("differing") == []
    volume.verify()


def test_one_disk_is_scrubbed_while_the_other_is_left_alone(specimen):
    volume = specimen("mirror")
    server = volume.server.start()
    before = server.disk("b")["bytes_read"]
    job = json.loads(server.control("scrub", "--disk", "a", "--json").stdout)
    assert (job["disk"], job["repaired"]) == ("a", 0)
    assert server.disk("a")["bytes_read"] >= SIZE and server.disk("b")["bytes_read"] == before

    volume.flip("a", AT)
    assert "0 repaired" in server.control("scrub", "--disk", "b").stdout
    assert "1 repaired" in server.control("scrub", "--disk", "a").stdout
    assert volume.holders(AT) == ["a", "b"]
    assert 'no disk "z"' in server.control("scrub", "--disk", "z", status=1).stderr
    assert "it is empty" in server.control("scrub", "--disk", "", status=2).stderr


def test_a_scrub_of_one_disk_needs_checksums(specimen):
    server = specimen("mirror", format=1).server.start()
    assert "checksums" in server.control("scrub", "--disk", "a", status=1).stderr


def test_a_replacement_does_not_copy_decay(specimen):
    volume = specimen("mirror")
    volume.flip("a", AT)
    volume.server.start().control("replace", "a", volume.image("new"), "--size", "8MiB")
    volume.entry("a")["path"] = "new.img"
    volume.verify_without("b")


def test_sums_stay_right_when_memory_is_too_small_for_them(serve):
    server = serve(volume={"checksum_memory": "1MiB"}, disks=file_disks(1, "8GiB"))
    blocks = {at: os.urandom(BLOCK) for at in range(0, 4 << 30, 4 * MIB)}
    with server.client() as client:
        for at, block in blocks.items():
            client.pwrite(block, at)
        assert all(client.pread(BLOCK, at) == block for at, block in blocks.items())
    assert 0 < server.get("/status")["volume"]["checksum_memory_bytes"] <= MIB
    server.restart()
    server.control("scrub")
    assert server.get("/damage") == []


# Decay in a log


@both_formats
@pytest.mark.parametrize("then", ["read", "drain", "scrub", "replace"])
def test_a_decayed_record_is_never_served_or_made_permanent(specimen, format, then):
    volume = specimen("mirror", format)
    server = volume.server
    volume.add_ssds("ssd")
    volume.start_asleep("a")
    volume.write(AT)
    volume.flip("ssd", AT)
    if then == "read":
        server.control("policies", "power=always-on")  # under which both copies are read
        volume.verify()
    server.control("pin", "a", "--speed", "auto")
    if then == "replace":
        server.control("replace", "b", volume.image("new"), "--size", "8MiB")
        volume.entry("b")["path"] = "new.img"
    elif then != "read":
        server.control(then)
    volume.verify()
    volume.drain()
    assert server.disk("ssd")["checksum_errors"] > 0 and volume.damage("lost") == []
    assert volume.find("a", AT) >= 0 and volume.find("new" if then == "replace" else "b", AT) >= 0
    volume.verify_without("b")


@both_formats
def test_a_decayed_record_with_no_other_copy_gives_eio(specimen, format):
    volume = specimen("single", format)
    volume.add_ssds("ssd")
    volume.start_asleep("a")
    volume.write(AT)
    volume.write(AT + 2 * BLOCK)
    volume.flip("ssd", AT)
    volume.server.control("pin", "a", "--speed", "auto")
    volume.verify(lost=AT)
    volume.server.control("drain", status=None)
    volume.verify(lost=AT)
    ((offset, length),) = volume.damage("lost")
    assert AT <= offset <= AT + 1000 < offset + length <= AT + BLOCK
    volume.write(AT)
    volume.drain()
    volume.verify()


@pytest.mark.parametrize(
    "format, shape, ssds, copy",
    [
        *[(1, "mirror", 2, 1), (1, "rotate", 0, 0), (1, "pool", 0, 1)],
        *[(2, "mirror", 1, 0), (2, "mirror", 2, 0), (2, "mirror", 2, 1)],
        *product([2], ["mirror", "rotate", "pool"], [0], [0, 1]),
    ],
)
@pytest.mark.parametrize("byte", [1000, -500], ids=["data", "header"])
def test_decay_in_the_last_batch_does_not_pass_for_a_torn_end(specimen, format, shape, ssds, copy, byte):
    volume = specimen(shape, format)
    server = volume.server
    homes = volume.homes(AT)
    if ssds:
        volume.add_ssds(*["ssd", "ssd2"][:ssds])
        volume.start_asleep(*homes[:ssds])
    elif shape == "rotate":
        server.config["layout"]["transform"] = "off"
        server.start()
    else:
        server.start().control("pin", homes[copy], "--mode", "log")
    volume.write(AT)
    server.kill()
    logs = [name for name in volume.holders(AT) if name not in volume.homes(AT)]
    volume.flip(logs[copy % len(logs)], AT, byte)
    server.start()
    volume.verify()
    volume.drain()
    volume.verify_without(homes[1 - copy])


# Sectors that cannot be read


@both_formats
def test_a_rebuild_finishes_around_a_sector_that_cannot_be_read(specimen, format):
    volume = specimen("mirror", format)
    server = volume.server
    volume.spoil_sector(volume.make_faulty("a"), AT)
    volume.unplug("b")
    server.start().control("replace", "b", volume.image("new"), "--size", "8MiB")
    volume.entry("b")["path"] = "new.img"
    server.await_state("healthy")
    assert volume.damage("lost") == [(AT, BLOCK)]
    volume.verify(lost=AT)

    volume.verify_without("a", lost=AT)
    server.start()
    assert volume.damage("lost") == [(AT, BLOCK)]
    volume.write(AT)
    volume.verify()
    assert volume.damage("lost") == []


@both_formats
def test_a_sector_that_cannot_be_read_is_rewritten_from_the_other_copy(specimen, format):
    volume = specimen("mirror", format)
    faulty = volume.make_faulty("a")
    volume.spoil_sector(faulty, AT)
    volume.server.start().control("scrub")
    disk = volume.server.disk("a")
    assert faulty.bad_sectors == set() and disk["errors"] > 0 and disk["checksum_errors"] == 0
    assert (volume.damage("mended"), disk["mended_bytes"]) == ([(AT, BLOCK)], BLOCK)
    volume.verify_without("b")


# Logs that die


@both_formats
@pytest.mark.parametrize("end", ["kill", "stop"])
@pytest.mark.parametrize("host", ["ssd", "data disk"])
def test_a_lost_log_costs_only_what_it_may_have_held(specimen, format, end, host):
    volume = specimen("mirror" if host == "ssd" else "mirror4", format)
    server = volume.server
    guest, awake = "ab" if host == "ssd" else "cd"
    near, *_, far = (at for at in range(0, SIZE, 16 * BLOCK) if volume.find(guest, at) >= 0)
    if host == "ssd":
        volume.add_ssds("ssd")
    faulty = volume.make_faulty(awake)
    volume.start_asleep(guest)
    volume.write(near)
    getattr(server, end)()
    (host,) = set(volume.holders(near)) - {awake}
    assert host != guest
    volume.unplug(host)
    volume.spoil_sector(faulty, far)

    disk = next(disk for disk in volume.check()["status"]["disks"] if disk["name"] == guest)
    assert 0 < disk["stale_bytes"] < disk["used_bytes"]
    server.start().await_disk(guest, stale_bytes=0)
    volume.verify()
    assert volume.damage("lost") == [] and volume.find(guest, near) >= 0


@both_formats
@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_lost_log_with_the_only_copy_names_both_ways_on_and_the_ranges(specimen, format, end):
    volume = specimen("single", format)
    server = volume.server
    volume.add_ssds("ssd")
    volume.start_asleep("a")
    old = volume.contents[AT : AT + BLOCK]
    volume.write(AT)
    getattr(server, end)()
    volume.unplug("ssd")

    at_risk = ranges_of(volume.check("--accept-loss")["damage"], "rolled-back")
    assert covers(at_risk, AT)  # the sleeping disk cannot know more
    for command in ("check", "serve"):
        refusal = server.command(command, status=1).stderr
        assert all(words in refusal for words in ("ssd", "--salvage", "--accept-loss", str(at_risk[0][0])))

    volume.contents[AT : AT + BLOCK] = old
    server.start("--accept-loss")
    volume.verify()
    server.restart()
    assert volume.damage("rolled-back") == at_risk
    assert "may have been rolled back" in server.control("status").stdout
    assert server.control("damage", "--forget").stdout == "No damage is known.\n"
    server.restart()
    assert server.get("/damage") == []


@both_formats
@pytest.mark.parametrize("shape, sleepers", [("single", "a"), ("mirror", "a"), ("mirror", "ab")])
def test_a_stop_with_sleeping_disks_is_clean(specimen, format, shape, sleepers):
    volume = specimen(shape, format)
    volume.add_ssds(*["ssd", "ssd2"][: len(sleepers)])
    volume.start_asleep(*sleepers)
    volume.write(AT)
    before = [volume.image(name).read_bytes() for name in sleepers]
    volume.server.stop()
    assert before == [volume.image(name).read_bytes() for name in sleepers], "the stop woke a disk"
    assert volume.check()["clean"]
    volume.server.start()
    volume.verify()
    assert "not stopped in order" not in volume.server.log


# The ends of a disk


def write_empty_table(image, kind):
    require("sfdisk")
    run("sfdisk", "--wipe", "never", image, input=f"label: {kind}\n")


@both_formats
@pytest.mark.parametrize("kind", ["dos", "gpt"])
def test_an_empty_partition_table_on_the_only_disk_is_explained(specimen, format, kind):
    volume = specimen("single", format)
    server = volume.server
    write_empty_table(volume.image("a"), kind)
    needs_consent = (format, kind) == (1, "gpt")  # which destroys both labels

    report = told(server.command("check", status=int(needs_consent)))
    assert "empty partition table" in report and "lull create" not in report and "--force" not in report
    refusal = server.command("create", status=1).stderr
    assert "holds a lull volume" in refusal and "--force would destroy it" in refusal
    if needs_consent:
        assert "--salvage" in report and "--accept-loss" in report
        server.start("--salvage")
        volume.verify()
        server.stop()
    server.start(*["--accept-loss"] * needs_consent)
    volume.verify()
    server.restart()
    volume.verify()
    assert [entry["state"] for entry in server.get("/damage")] == ["rolled-back"] * needs_consent


@both_formats
def test_a_disk_that_someone_has_partitioned_is_left_alone(specimen, format):
    volume = specimen("single", format)
    require("sfdisk")
    run("sfdisk", "--wipe", "never", volume.image("a"), input="label: gpt\n,\n")
    before = list(volume.images())
    for command in ("check", "serve"):
        refusal = told(volume.server.command(command, status=1))
        assert "partition table" in refusal and "lull create" not in refusal and "--force" not in refusal
    assert before == list(volume.images())
    volume.server.start("--salvage")
    volume.verify()


@both_formats
@pytest.mark.parametrize("shape", ["single", "mirror"])
def test_a_dock_that_hides_the_last_sector_costs_nothing(specimen, format, shape):
    volume = specimen(shape, format)
    for disk in volume.server.config["disks"]:
        os.truncate(volume.image(disk["name"]), volume.image(disk["name"]).stat().st_size - 512)
    report = told(volume.server.command("check"))
    assert "lull create" not in report and not re.search(r"from (\S+ \S+) to \1", report)
    volume.server.start().await_state("healthy")
    volume.verify()
    volume.server.restart()
    volume.verify()


def test_a_volume_outlives_whatever_is_written_in_the_first_and_last_mib(specimen):
    volume = specimen("single")
    for offset in (0, -MIB):
        overwrite(volume.image("a"), offset, bytes(MIB))
    volume.server.start()
    volume.verify()


def test_wiping_two_mib_at_each_end_frees_a_disk(specimen):
    volume = specimen("single")
    for offset in (0, -2 * MIB):
        overwrite(volume.image("a"), offset, bytes(2 * MIB))
    assert "not created yet" in volume.server.command("check").stdout
    volume.server.create()
