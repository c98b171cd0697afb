"""How results show themselves in a notebook: short text, an HTML table, a pandas DataFrame."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from nettimer.units import human_rate

_MAX_ROWS = 20
_NESTED = ("bucket", "varies", "probe", "transfer", "delay_under_load")


def printable(text: str) -> str:
    """Control characters, and bytes that were not text, as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def figure(capacity_bps: int | None, low_bps: int | None) -> str:
    if capacity_bps:
        return human_rate(capacity_bps)
    return "unknown" if low_bps is None else f"at least {human_rate(low_bps)}"


def table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        inner = "".join(f"<{tag}>{html.escape(printable(str(cell)))}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>"

    if not rows:
        return ""
    more = f"<p>And {len(rows) - _MAX_ROWS:,} more.</p>" if len(rows) > _MAX_ROWS else ""
    body = "".join(line("td", row) for row in rows[:_MAX_ROWS])
    # The class keeps Jupyter from reading "$" in a name as a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore">{line("th", heading)}{body}</table>{more}'


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    flat = {key: value for key, value in row.items() if key not in (*_NESTED, "explanation")}
    for key in _NESTED:
        flat |= {f"{key}_{inner}": value for inner, value in (row.get(key) or {}).items()}
    for part, time_ns in (flat.pop("transfer_spent_ns", None) or {}).items():
        flat[f"transfer_spent_{part}_ns"] = time_ns
    return {key: str(value) if isinstance(value, str) else value for key, value in flat.items()}


def frame(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> Any:
    """Times are nullable integers: as floats they would lose their nanoseconds."""
    import pandas as pd

    flat = [_flat(row) for row in rows]
    names = dict.fromkeys([*columns, *(name for row in flat for name in row)])
    kinds = {"_ns": "Int64", "bps": "float64"}
    return pd.DataFrame(
        {
            name: pd.Series([row.get(name) for row in flat], dtype=kinds.get(name[-3:]))
            for name in names
        }
    )
