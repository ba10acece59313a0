"""LogStore's Table 3: the Financial trace on a mirror of two-speed disks, under four power policies."""

import argparse

from benchmarks.replaying import (
    Json,
    Targets,
    add_traces_argument,
    disks,
    find_trace,
    print_table,
    replay,
    total,
)

POLICIES = ("logstore", "two-speed", "div", "always-on")

# By --speed: the paper's savings at like loads.
SAVINGS = {5: 0.81, 10: 0.47, 15: 0.35}

HEADINGS = (
    "Policy",
    "Speed",
    "kJ",
    "Saved",
    "Seconds",
    "At low",
    "Speed-ups",
    "Mean ms",
    "p99 ms",
    "Max ms",
    "Drain s",
    "Drain J",
)

FOLLOWS_A_PAPER = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)


def mirror(size: str, policy: str) -> Json:
    return {"disks": disks(2, size, "two-speed"), "power": {"policy": policy}}


def saving(result: Json, baseline: Json) -> float:
    return float(1 - result["energy_joules"] / baseline["energy_joules"])


def rows(speed: float, results: dict[str, Json]) -> list[list[object]]:
    """One for each policy."""
    return [
        [
            f"`{policy}`",
            speed,
            f"{result['energy_joules'] / 1000:.2f}",
            f"{saving(result, results['always-on']):.1%}",
            f"{result['seconds']:.1f}",
            f"{sum(disk['seconds_at']['low'] for disk in result['disks']) / 2 / result['seconds']:.0%}",
            f"{total(result, 'spin_ups'):.0f}",
            *(f"{result['latency_ms'][key]:.1f}" for key in ("mean", "p99", "max")),
            f"{result['drain']['seconds']:.0f}",
            f"{result['drain']['energy_joules']:.0f}",
        ]
        for policy, result in results.items()
    ]


def run(args: argparse.Namespace) -> int:
    trace = find_trace(args.traces, "financial")
    runs = {
        speed: {policy: replay(mirror("8GiB", policy), trace, "--speed", speed) for policy in POLICIES}
        for speed in SAVINGS
    }
    print_table(HEADINGS, [row for speed, results in runs.items() for row in rows(speed, results)])

    targets = Targets()
    for speed, results in runs.items():
        ours, always_on = results["logstore"], results["always-on"]
        saved = saving(ours, always_on)
        targets.check(saved >= SAVINGS[speed], f"speed {speed}: saves {saved:.1%}, of {SAVINGS[speed]:.0%}")
        for baseline in ("two-speed", "div"):
            saved = saving(ours, results[baseline])
            targets.check(saved > 0, f"speed {speed}: uses {saved:.1%} less than {baseline}")
        late = ours["seconds"] / always_on["seconds"] - 1
        targets.check(abs(late) <= 0.01, f"speed {speed}: ends {late:.3%} later than always-on, of 1%")
    return targets.status
