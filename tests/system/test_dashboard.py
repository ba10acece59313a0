"""The dashboard in headless Chromium. Screenshots go to the folder $LULL_SCREENSHOTS, if it is set."""

import os
import shutil

import pytest
from harness import MIB, file_disks, require, wait_until
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select
from specimen import QUICK

MARKUP = "<img src=x onerror=alert(1)>"


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, server, width=1280, scheme="light"):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
        self.browser.get(f"http://{server.admin}/")

    def script(self, expression, *arguments):
        return self.browser.execute_script(f"return {expression}", *arguments)

    def find(self, selector):
        return wait_until(lambda: self.browser.find_elements("css selector", selector), selector)[0]

    def sees(self, selector, text):
        probe = "document.querySelector(arguments[0])?.innerText ?? ''"
        wait_until(lambda: text in self.script(probe, selector), f"{text!r} in {selector}")

    def press(self, selector, label):
        buttons = self.find(selector).find_elements("tag name", "button")
        next(button for button in buttons if button.text == label).click()

    def dialog_closes(self):
        wait_until(lambda: self.script("!document.querySelector('dialog')"), "the dialog to close")

    def screenshot(self, name):
        if folder := os.environ.get("LULL_SCREENSHOTS"):
            self.browser.save_screenshot(f"{folder}/{name}.png")


@pytest.fixture(scope="module")
def browser():
    require("chromium", "chromedriver")
    options = webdriver.ChromeOptions()
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "no-proxy-server"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as driver:
        yield driver


@pytest.fixture
def page(browser):
    browser.get_log("browser")
    yield Page(browser)
    browser.get("about:blank")


def test_shows_a_volume_at_work(page, serve):
    disks = [{**file_disks(1, emulate=True, model=QUICK)[0], "name": MARKUP}]
    server = serve(volume={"name": MARKUP}, disks=disks, power={"policy": "timeout", "idle_seconds": 0.5})
    page.open(server)
    page.sees("h1", f"{MARKUP} healthy")
    page.sees("#throughput", "0 B/s")
    with server.client() as client:
        client.pwrite(b"x" * (4 * MIB), 0)
        page.sees("#throughput", "iB/s")
        page.sees(".disk", "asleep")
        page.sees("#clients", "127.0.0.1")
        client.pread(4096, MIB)
    page.sees("#wakes", "read of 4 KiB at 1 MiB")
    page.sees("#saved", "kWh a year")
    page.sees("#health", "All is well")
    page.find(".track [data-speed=standby]")
    for part in (".disk", "#wakes", "#timeline", "#history"):
        page.sees(part, MARKUP)
    assert page.script("document.images.length") == 1
    loaded = page.script("performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert loaded and all(url.startswith(f"http://{server.admin}/") for url in loaded)
    assert [entry for entry in page.browser.get_log("browser") if entry["level"] == "SEVERE"] == []

    server.stop()
    page.sees("#offline", "does not answer")
    server.start()
    wait_until(lambda: not page.find("#offline").is_displayed(), "the page to recover")


def test_shows_damage_until_it_is_overwritten(page, specimen):
    volume = specimen("mirror")
    for disk, offset in (("a", 0), ("a", MIB), ("b", MIB)):
        volume.flip(disk, offset)
    volume.server.start().control("scrub", status=None)
    page.open(volume.server)
    page.sees("#health", "4 KiB is lost")
    page.sees("#health code", "lull damage")
    page.sees(".disk", "from checksums · 4 KiB mended")
    page.screenshot("damage")
    volume.write(MIB)
    wait_until(lambda: "is lost" not in page.find("#health").text, "the notice to go")
    page.press("#health", "Acknowledge")
    page.sees("#health", "All is well")


def test_a_dead_disk_is_the_first_thing_on_a_phone(page, configure):
    disks = [{**file_disks(1)[0], "name": MARKUP}, file_disks(2)[1]]
    server = configure(disks=disks).create().start()
    page.open(server, width=360)
    page.sees("#health", "All is well")
    colours = "[...document.querySelectorAll('*')].map((each) => getComputedStyle(each).backgroundColor)"
    healthy_colours = page.script(colours)
    server.stop()
    server.disk_path(MARKUP).unlink()
    server.start()
    page.sees("#health code", f"lull replace '{MARKUP}' NEW_DISK")
    assert page.script("getComputedStyle(document.getElementById('health')).backgroundColor") not in healthy_colours
    assert page.script("document.querySelector('#health code').getBoundingClientRect().bottom") < 640
    assert page.script("document.documentElement.scrollWidth") <= 360 and page.script("document.images.length") == 1
    page.screenshot("phone-degraded")


def test_controls(page, serve):
    server = serve(disks=file_disks(3, emulate=True, model=QUICK), layout="pool", volume={"size": "64MiB"})
    page.open(server)
    tile = ".disk:nth-child(3)"
    page.find(f"{tile} summary").click()
    Select(page.find(f"{tile} [name=speed]")).select_by_visible_text("asleep")
    page.sees(tile, "asleep, pinned")
    Select(page.find(f"{tile} [name=speed]")).select_by_visible_text("auto")

    page.press("nav", "Policies")
    Select(page.find("dialog [name=power]")).select_by_visible_text("timeout")
    page.find("dialog details:last-of-type summary").click()
    page.find("dialog [name=idle_seconds]").send_keys("soon")
    page.press("dialog", "Apply")
    page.sees("dialog .error", "power.idle_seconds must be a number")
    page.screenshot("policies")
    page.find("dialog [name=idle_seconds]").clear()
    page.find("dialog [name=idle_seconds]").send_keys("600")
    page.press("dialog", "Apply")
    page.dialog_closes()
    assert server.get("/policies")["power"]["idle_seconds"] == 600

    page.press(tile, "Remove")
    page.press("dialog", "Cancel")
    page.dialog_closes()
    assert server.get("/jobs") == []
    page.press(tile, "Remove")
    page.press("dialog", "Empty and remove")
    page.sees("#jobs", "remove c done")

    page.press("nav", "Add disk")
    page.find("dialog [name=path]").send_keys("d.img")
    page.find("dialog [name=size]").send_keys("256M")
    page.press("dialog", "Add and write to it")
    page.sees(tile, "d.img")


def test_asks_for_the_token(page, serve, tmp_path):
    (tmp_path / "token").write_text("open-sesame")
    page.open(serve(admin={"token_file": "../token"}))
    page.find("dialog input").send_keys("open-\n")
    page.sees("dialog .error", "token is missing or wrong")
    page.find("dialog input").send_keys("sesame\n")
    page.sees("h1", "healthy")


def test_fits_a_phone_in_light_and_dark(page, serve):
    server = serve(volume={"name": "long" * 12})
    backgrounds = set()
    for scheme in ("light", "dark"):
        page.open(server, width=360, scheme=scheme)
        page.sees("h1", "healthy")
        assert page.script("document.documentElement.scrollWidth") <= 360
        backgrounds.add(page.script("getComputedStyle(document.body).backgroundColor"))
        page.screenshot(f"phone-{scheme}")
    assert len(backgrounds) == 2
