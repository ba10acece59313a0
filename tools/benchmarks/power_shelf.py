"""Energy saved within the drives' wear ratings, with default settings, beside the best fixed time-out.

Savings are against the same hard disks always on, without SSDs. They count the SSDs and the final drain.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

from .replaying import GIB, KIB, Json, Request, Targets, add_traces_argument, disks, find_trace, print_table
from .replaying import replay, total, write_trace

STARTS_PER_DAY, FIRST_STARTS = 27, 3
UNLOADS_PER_DAY, FIRST_UNLOADS = 329, 36
FIXED_WAITS = (10, 30, 60, 120, 300, 600, 900, 1800, 3600)
NEVER = 7 * 86400  # the longest wait that a config takes


class Case(NamedTuple):
    name: str
    trace: str  # or "film"
    config: Json  # without the SSDs and the power policy
    ssds: list[Json]
    policy: str
    target: float | None


def ssds(count: int, size: str) -> list[Json]:
    return [{"name": f"ssd{index}", "size": size, "model": "ssd", "role": "log"} for index in range(count)]


def cases(model: str) -> list[Case]:
    def shelf(layout: str, size: str) -> Json:
        return {"volume": {"size": "180GiB"}, "layout": {"policy": layout}, "disks": disks(6, size, model)}

    pool = shelf("pool", "72GiB")  # 83% full
    one = {"disks": disks(1, "64GiB", model)}
    return [
        Case("rsrch_1, a pool of six and two SSDs", "msr-rsrch_1", pool, ssds(2, "24GiB"), "offload", 0.82),
        Case("web_0, one disk and an SSD", "msr-web_0", one, ssds(1, "24GiB"), "offload", 0.60),
        Case("hplajw, one disk, `timeout`", "hplajw", one, [], "timeout", 0.45),
        Case("A reader at 2 MB/s, one disk and an SSD", "film", one, ssds(1, "24GiB"), "offload", 0.60),
        Case("hplajw, one disk and an SSD", "hplajw", one, ssds(1, "24GiB"), "offload", None),
        Case("wdev_1, a pool of six and two SSDs", "msr-wdev_1", pool, ssds(2, "24GiB"), "offload", None),
    ]


def film() -> list[Request]:
    length = 256 * KIB
    return [Request(at / 2e6, 1, "read", GIB + at, length) for at in range(0, int(2e6 * 7200), length)]


def keeps_ratings(result: Json) -> bool:
    days = result["seconds"] / 86400
    return all(
        disk["starts"] <= FIRST_STARTS + STARTS_PER_DAY * days
        and disk["unloads"] <= FIRST_UNLOADS + UNLOADS_PER_DAY * days
        for disk in result["disks"]
    )


def joules(result: Json) -> float:
    return float(result["energy_joules"] + result["drain"]["energy_joules"])


def best_fixed_timeout(config: Json, trace: Path) -> tuple[str, Json]:
    """The best of those that keep the ratings by themselves: standby after one wait, parking after another."""

    def attempt(park: int, standby: int) -> tuple[str, Json]:
        power = {"policy": "timeout", "idle_seconds": standby, "starts_per_day": 0, "unloads_per_day": 0}
        name = f"standby {standby} s" if standby != NEVER else "no standby"
        if park < standby:
            power["park_seconds"] = park
            name = f"park {park} s, {name}"
        return name, replay({**config, "power": power}, trace)

    def best(attempts: list[tuple[int, int]]) -> tuple[tuple[int, int], tuple[str, Json]]:
        results = {waits: attempt(*waits) for waits in attempts}
        return min(
            (each for each in results.items() if keeps_ratings(each[1][1])), key=lambda each: joules(each[1][1])
        )

    (_, standby), _ = best([(NEVER, wait) for wait in (*FIXED_WAITS, NEVER)])
    return best([(park, standby) for park in (*FIXED_WAITS, NEVER) if park < standby or park == NEVER])[1]


def waited(result: Json) -> str:
    return f"{result['reads_waited'] / result['reads']:.2%}" if result["reads"] else "no reads"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)
    parser.add_argument("--model", default="hdd", help="of the hard disks")
    parser.add_argument("--only", default="", help="run the cases whose names have this text")
    parser.add_argument("--no-baseline", action="store_true", help="skip the search for a fixed time-out")


def run(args: argparse.Namespace) -> int:
    rows, verdicts = [], []
    with tempfile.TemporaryDirectory(prefix="lull-bench-") as folder:
        for case in (each for each in cases(args.model) if args.only in each.name):
            synthetic = case.trace == "film"
            trace = write_trace(Path(folder, "film.csv"), film()) if synthetic else find_trace(args.traces, case.trace)
            always_on = joules(replay(case.config, trace))
            with_ssds = {**case.config, "disks": case.config["disks"] + case.ssds}
            result = replay({**with_ssds, "power": {"policy": case.policy}}, trace)
            saved = 1 - joules(result) / always_on
            row = [case.name, f"{saved:.1%}", int(total(result, "starts")), int(total(result, "unloads")), waited(result)]
            if not args.no_baseline:
                name, fixed = best_fixed_timeout(case.config, trace)
                row += [name, f"{1 - joules(fixed) / always_on:.1%}", waited(fixed)]
            rows.append(row)
            verdicts.append((keeps_ratings(result), f"{case.name}: within the ratings"))
            if case.target is not None and args.model == "hdd":
                verdicts.append((saved >= case.target, f"{case.name}: saves {saved:.1%}, of {case.target:.0%}"))
    headings = ["Load and disks", "Saved", "Starts", "Unloads", "Reads that waited"]
    print_table(headings + ([] if args.no_baseline else ["Best fixed time-out", "Saved", "Reads that waited"]), rows)
    targets = Targets()
    for verdict in verdicts:
        targets.check(*verdict)
    return targets.status
