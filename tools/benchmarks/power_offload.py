"""Spin-down with and without write off-loading: the MSR traces on one hard disk and a log SSD."""

import argparse

from benchmarks.replaying import Json, Targets, add_traces_argument, disks, find_trace, print_table, replay

# The hard disk's size, and the share of its energy that `offload` should save.
TRACES = {"web_0": ("64GiB", 0.40), "rsrch_1": ("256GiB", 0.80), "wdev_1": ("64GiB", 0.80)}

POWER: dict[str, Json] = {
    "`always-on`": {"policy": "always-on"},
    "`timeout`, 60 s": {"policy": "timeout", "idle_seconds": 60},
    "`timeout`": {"policy": "timeout"},
    "`offload`": {"policy": "offload"},
}

SSD = {"name": "ssd", "size": "8GiB", "model": "ssd", "role": "log"}

HEADINGS = (
    "Policy",
    "Trace",
    "Disk kJ",
    "Saved",
    "Total kJ",
    "Saved",
    "Wake-ups",
    "Mean ms",
    "p99 ms",
    "Max ms",
    "Drain s",
    "Drain J",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traces_argument(parser)


def run(args: argparse.Namespace) -> int:
    rows = []
    savings = {}
    for name, (size, _) in TRACES.items():
        trace = find_trace(args.traces, f"msr-{name}")
        # Only `offload` has a use for the SSD, so only it pays for one.
        results = {
            label: replay({"disks": disks(1, size) + [SSD] * (label == "`offload`"), "power": power}, trace)
            for label, power in POWER.items()
        }
        always_on = results["`always-on`"]["energy_joules"]
        for label, result in results.items():
            disk = result["disks"][0]
            savings[name, label] = 1 - disk["energy_joules"] / always_on
            rows.append(
                [
                    label,
                    name,
                    f"{disk['energy_joules'] / 1000:.1f}",
                    f"{savings[name, label]:.1%}",
                    f"{result['energy_joules'] / 1000:.1f}",
                    f"{1 - result['energy_joules'] / always_on:.1%}",
                    disk["spin_ups"],
                    *(f"{result['latency_ms'][key]:.1f}" for key in ("mean", "p99", "max")),
                    f"{result['drain']['seconds']:.0f}",
                    f"{result['drain']['energy_joules']:.0f}",
                ]
            )
    print_table(HEADINGS, rows)

    targets = Targets()
    for name, (_, wanted) in TRACES.items():
        saved = savings[name, "`offload`"]
        targets.check(
            saved >= wanted, f"{name}: offload saves {saved:.1%} of the disk's energy, of {wanted:.0%}"
        )
    return targets.status
