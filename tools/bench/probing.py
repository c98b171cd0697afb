"""Every probing method on the lab's paths: python -m tools.bench.probing [METHOD...]"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from nettimer.active.methods import METHODS
from tools import lab, markdown

PATHS = json.loads(Path(lab.__file__).with_name("paths.json").read_text())
_CLASSIC_S = 8  # the papers' methods would otherwise take an hour in all
_CLASSIC_PATHS = "idle", "half", "shaped"  # where they work, and the two ways that they fail


def measure(*arguments: object) -> tuple[dict[str, Any], float]:
    """The JSON that a command prints on the client, and its wall time with start-up."""
    start_s = time.monotonic()
    output = subprocess.run(
        lab.on("client", *lab.NETTIMER, *arguments, "--json"), capture_output=True
    ).stdout
    return json.loads(output), time.monotonic() - start_s


def error(estimated_bps: float | None, truth_bps: float) -> str:
    return (
        "-"
        if estimated_bps is None
        else f"{estimated_bps / truth_bps - 1:+.0%}".replace("-0%", "+0%")
    )


def _cell(method: str, case: dict[str, Any]) -> str:
    limit = () if method == "auto" else ("--max-time", _CLASSIC_S)
    result, seconds = measure("probe", lab.SERVER, "--direction", "up", "--method", method, *limit)
    if "error" in result:
        return str(result["error"]["code"])
    (path,) = result["paths"]
    errors = (error(path[key], case[key]) for key in ("capacity_bps", "available_bps"))
    cut = "*" if path["probe"]["stopped_by"] else ""
    return f"{' / '.join(errors)}<br>{seconds:.0f} s{cut}, {path['bytes'] / 1e6:.1f} MB"


def main() -> None:
    methods = sys.argv[1:] or [name for name in METHODS if name != "roundtrip"]
    print(markdown.table(["Path", *methods]))
    for name, case in PATHS.items():
        if methods != ["auto"] and name not in _CLASSIC_PATHS:
            continue
        with lab.path(case["forward"]), lab.serving("--open"):
            label = f"{name}<br>{case['capacity_bps'] / 1e6:g} / {case['available_bps'] / 1e6:g}"
            print(markdown.row([label, *(_cell(method, case) for method in methods)]), flush=True)


if __name__ == "__main__":
    main()
