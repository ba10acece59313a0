"""What the benchmarks that run in virtual time share: traces, `lull replay` and tables of results."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

LULL = Path(os.environ.get("LULL", Path(__file__).resolve().parents[2] / "build" / "lull"))

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30

Json = Any

# By section, keys for every config of this run, unless the config has them itself.
DEFAULTS: dict[str, Json] = {}


class Request(NamedTuple):
    """A line of lull's own trace format."""

    seconds: float
    client: int
    op: str
    offset: int
    bytes: int


def write_trace(path: Path, requests: Iterable[Request]) -> Path:
    with path.open("w") as file:
        file.write(",".join(Request._fields) + "\n")
        file.writelines("%.9f,%d,%s,%d,%d\n" % request for request in requests)
    return path


def add_traces_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("traces", type=Path, help="the folder that holds the traces")


def find_trace(folder: Path, prefix: str) -> Path:
    """Of several, the one with the shortest name."""
    found = sorted(folder.glob(f"{prefix}*"), key=lambda path: (len(path.name), path))
    if not found:
        sys.exit(f"{folder} has no trace named {prefix}*")
    return found[0]


def disks(count: int, size: str, model: Json = "hdd", **keys: Json) -> list[Json]:
    return [{"name": f"d{index}", "size": size, "model": model, **keys} for index in range(count)]


def follow_a_paper(checksums: bool) -> None:
    DEFAULTS.update(volume={"checksums": checksums}, power={"starts_per_day": 0, "unloads_per_day": 0})


def config_text(config: Json) -> str:
    return json.dumps({**config, **{name: {**keys, **config.get(name, {})} for name, keys in DEFAULTS.items()}})


def lull(*args: object) -> str:
    """Runs a command and gives its output. A failure ends the benchmark."""
    if not LULL.is_file():
        sys.exit(f"{LULL} is missing: run tools/build, or set LULL")
    argv = [str(word) for word in (LULL, *args)]
    result = subprocess.run(argv, stdout=subprocess.PIPE, text=True, check=False)
    if result.returncode != 0:
        sys.exit(f"lull {args[0]} exited with {result.returncode}")
    return result.stdout


def replay_text(config: Json, trace: Path | Iterable[Request], *options: object) -> str:
    with tempfile.TemporaryDirectory(prefix="lull-bench-") as folder:
        config_file = Path(folder, "config.json")
        config_file.write_text(config_text(config))
        if not isinstance(trace, Path):
            trace = write_trace(Path(folder, "trace.csv"), trace)
        return lull("replay", config_file, trace, "--json", *options)


def replay(config: Json, trace: Path | Iterable[Request], *options: object) -> Json:
    """The result of `lull replay --json`."""
    return json.loads(replay_text(config, trace, *options))


def total(result: Json, key: str) -> float:
    """A figure of all disks together."""
    return float(sum(disk[key] for disk in result["disks"]))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, with the first column to the left."""
    cells = [[str(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    for first, *rest in cells:
        print("|", " | ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]), "|")
    print(flush=True)


class Targets:
    """Says whether each target is met. `status` is 1 once one is missed."""

    def __init__(self) -> None:
        self.status = 0

    def check(self, met: bool, text: str) -> None:
        print(f"{'met' if met else 'MISSED':6}  {text}", flush=True)
        self.status |= not met


class Parts:
    """A benchmark made of functions, each of which `--part` can name."""

    def __init__(self, *parts: Callable[[argparse.Namespace, Targets], None]) -> None:
        self.parts = {part.__name__.replace("_", "-"): part for part in parts}

    def add_argument(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--part", choices=self.parts, nargs="+", default=list(self.parts), help="all by default")

    def run(self, args: argparse.Namespace) -> int:
        targets = Targets()
        for name in args.part:
            self.parts[name](args, targets)
            print()
        return targets.status
