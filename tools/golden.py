"""Pin what nettimer says of `captures/` and of simulated paths, so that every change is seen.

python -m tools.golden    rewrites tests/golden/; read the difference before you commit it

These are regression records, not truths: the tests of accuracy take theirs from `truth.jsonl`.
"""

import json
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nettimer import analyze
from nettimer.active import outcome
from nettimer.active.methods import METHODS
from nettimer.report import table
from nettimer.result import PathResult, plain
from tools import simulator

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "tests/golden"
_COLUMNS = 80
_ONE_END = [("ropp", "mbf"), ("sbpp", "mbf"), ("sbpp", "pbf")]
_BOTH_ENDS = [("rbpp", "mbf"), ("rbpp", "pbf"), ("auto", "auto")]
_FIGURES = "src", "verdict", "capacity_bps", "low_bps", "high_bps", "samples", "reason_code"
# Every method probes the first; the others each call for another stage of `auto`.
_SIMULATED = {
    "cross-traffic": "rate=1e9,delay=0.005/rate=20e6,load=0.3",
    "idle": "rate=1e9,delay=0.01/rate=47e6",
    "busy-links": "rate=100e6,delay=0.01/rate=55e6,load=0.5/rate=40e6,load=0.5/rate=60e6,load=0.5",
    "coalescing": "rate=2.5e9,delay=0.005/rate=230e6,load=0.1/rate=1e10,batch=125e-6",
    "grants": "rate=1e9,delay=0.01/rate=30e6,batch=0.002/rate=1e9",
    "shaper": "rate=1e9,delay=0.01/rate=20e6,bucket=300000/rate=120e6",
    "policer": "rate=1e9,delay=0.01/rate=20e6,bucket=300000,queue=0/rate=120e6",
    "radio": "rate=1e9,delay=0.02/rate=12e6,fade=0.6,queue=1,batch=0.001/rate=1e9",
}

Files = dict[str, str]  # the text of each, by its suffix


def _json(document: Any) -> str:
    return json.dumps(document, indent=1) + "\n"


def _figures(path: PathResult) -> dict[str, Any]:
    return {key: getattr(path, key) for key in _FIGURES}


def _analysis(capture: Path) -> Files:
    """The default's JSON and text, and each published method's figures for the busiest path."""
    result = analyze(capture, explain=True)
    sender = capture.with_name(capture.name.replace(".rcv.", ".snd."))
    choices: dict[str, dict[str, Any]] = {
        f"{method} {name}": {"method": method, "filter": name} for method, name in _ONE_END
    }
    if sender != capture and sender.exists():
        for method, name in _BOTH_ENDS:
            choices[f"{method} {name}, both ends"] = {
                "method": method, "filter": name, "sender": sender
            }  # fmt: skip
    methods = {key: _figures(analyze(capture, **how).paths[0]) for key, how in choices.items()}
    text = table.analysis(analyze(capture), None, _COLUMNS, False, [capture.name])
    return {
        ".json": _json({"result": result.to_dict(), "methods": methods}),
        ".txt": "\n".join(text) + "\n",
    }


def _probe(method: str, hops: str) -> Files:
    estimate, run = simulator.probe(method, hops)
    path = outcome.result(run, estimate, ("192.0.2.1", "198.51.100.1"), method, True, False)
    return {".json": _json(plain(path))}


def cases() -> dict[str, Callable[[], Files]]:
    """By the stem of their files in `FOLDER`."""
    by_stem: dict[str, Callable[[], Files]] = {}
    for capture in sorted((ROOT / "captures").rglob("*.pcap.gz")):
        stem = capture.relative_to(ROOT).as_posix().removesuffix(".pcap.gz")
        by_stem[stem] = partial(_analysis, capture)
    for at, (name, hops) in enumerate(_SIMULATED.items()):
        for method in METHODS if at == 0 else ["auto"]:
            by_stem[f"simulated/{name}.{method}"] = partial(_probe, method, hops)
    return by_stem


def main() -> None:
    files = {
        FOLDER / f"{stem}{suffix}": text
        for stem, case in cases().items()
        for suffix, text in case().items()
    }
    shutil.rmtree(FOLDER, ignore_errors=True)
    for file, text in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    print(f"Wrote {len(files)} files in {FOLDER.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
