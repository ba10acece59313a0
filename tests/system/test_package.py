"""What `cmake --install` and the Debian package hold, run from outside the checkout."""

import re

import pytest
from harness import LULL, run


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    run("cpack", "-B", folder, cwd=LULL.parent, timeout=300)
    (deb,) = folder.glob("lull_*.deb")
    run("dpkg", "-x", deb, folder / "root")
    return deb, folder / "root"


def test_package_depends_on_every_library_that_it_links(package):
    deb, root = package
    depends = run("dpkg", "--field", deb, "Depends").stdout
    needed = re.findall(r"NEEDED +(\S+)", run("objdump", "-p", root / "usr/bin/lull").stdout)
    assert "libc.so.6" in needed
    for library in needed:
        owners = re.findall(r"^[^:]+", run("dpkg", "-S", f"*/{library}").stdout, re.MULTILINE)
        assert any(owner in depends for owner in owners), library


def test_packaged_binary_serves_a_volume_and_its_dashboard(package, configure):
    _, root = package
    server = configure().create()
    server.start(wrapper=["sh", "-c", 'shift; exec "$0" "$@"', root / "usr/bin/lull"], cwd="/")
    with server.client() as client:
        client.pwrite(b"packaged", 0)
        assert client.pread(8, 0) == b"packaged"
    _, page = server.http("GET", "/")
    for file in re.findall(r'(?:src|href)="([^"]+)"', page):
        assert server.http("GET", f"/{file}")[0] == 200, file
    for file in (
        "man/man1/lull.1.gz",
        "lull/conf/lull.schema.json",
        "lull/conf/mirror.json",
        "lull/conf/lull.rules.yml",
        "doc/lull/api.md",
    ):
        assert (root / "usr/share" / file).is_file(), file


@pytest.mark.parametrize("name", ["lull.service", "lull-attach@.service"])
def test_unit_is_valid_and_hardened(package, tmp_path, name):
    _, root = package
    text = (root / "usr/lib/systemd/system" / name).read_text()
    unit = tmp_path / name.replace("@", "@nbd0")
    unit.write_text(text.replace("ExecStart=lull", f"ExecStart={root}/usr/bin/lull"))
    assert "lull" not in run("systemd-analyze", "verify", "--man=no", unit).stderr
    run("systemd-analyze", "security", "--offline=yes", "--threshold=35", unit)


def test_cmake_installs_under_any_prefix(tmp_path):
    run("cmake", "--install", LULL.parent, "--prefix", tmp_path)
    assert run(tmp_path / "bin/lull", "--version").stdout == run(LULL, "--version").stdout
    assert (tmp_path / "lib/systemd/system/lull.service").is_file()
