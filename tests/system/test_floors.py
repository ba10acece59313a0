"""tools/floors fails for each way of breaking the floors. tools/lint runs it on the engine as it is."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def check(root):
    return subprocess.run([ROOT / "tools/floors", root], capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "file, line, complaint",
    [
        ("table/table.cpp", '#include "storage/store/logs.h"', "not below it"),
        ("start/plan.cpp", '#include "storage/io/reader.h"', "not below it"),
        ("io/reader.cpp", '#include "policies/registry.h"', "not below it"),
        ("table/table.cpp", '#include "../store/logs.h"', "by its path"),
        ("store/locks.cpp", '#include "storage/store/data_path.h"', "include each other"),
        ("io/writer.cpp", "auto task = member.perform(request, cause);", "through DataPath"),
        ("background/mender.cpp", "bool alone = table_.header().copies == 1;", "ask Redundancy"),
        ("io/reader.h", "Store* everything;", "only what it uses"),
        ("attic/lines.cpp", "int lines;", "not a floor"),
    ],
)
def test_a_break_is_found(tmp_path, file, line, complaint):
    shutil.copytree(ROOT / "storage", tmp_path / "storage")
    path = tmp_path / "storage" / file
    path.parent.mkdir(exist_ok=True)
    with path.open("a") as out:
        out.write(line + "\n")
    result = check(tmp_path)
    assert result.returncode == 1 and complaint in result.stderr
