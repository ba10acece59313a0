"""Runs the C++ driver of the benchmarks that need more than a trace."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from .replaying import LULL, Json, config_text

DRIVER = LULL.parent / "lull_driver"


def drive(run: str, config: Json, *args: object) -> Json:
    """The figures of one run. A failure ends the benchmark."""
    if not DRIVER.is_file():
        sys.exit(f"{DRIVER} is missing: run `cmake --build build --target lull_driver`")
    with tempfile.TemporaryDirectory(prefix="lull-bench-") as folder:
        config_file = Path(folder, "config.json")
        config_file.write_text(config_text(config))
        command = [str(word) for word in (DRIVER, run, config_file, *args)]
        result = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if result.returncode != 0:
        sys.exit(f"lull_driver {run} exited with {result.returncode}")
    return json.loads(result.stdout)
