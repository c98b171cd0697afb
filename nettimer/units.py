"""Quantities as people read and type them."""

import re

_PREFIXES = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_NAMES = tuple(_PREFIXES)
_QUANTITY = re.compile(r"(\d+(?:\.\d*)?(?:e\d{1,2})?|\.\d+) ?([kKmMgGtT]?)(.*)", re.ASCII)


def _scaled(value: float) -> tuple[str, str]:
    """Three significant figures and their SI prefix."""
    rounded = float(f"{value:.3g}")
    prefix = _NAMES[min(len(_NAMES), (len(str(int(rounded))) + 2) // 3) - 1]
    rounded /= _PREFIXES[prefix]
    return f"{rounded:.{(rounded < 100) + (rounded < 10) if prefix else 0}f}", prefix


def human_rate(rate_bps: float) -> str:
    return "{} {}b/s".format(*_scaled(rate_bps))


def human_bytes(size_bytes: float) -> str:
    return "{} {}B".format(*_scaled(size_bytes))


def human_range(low_bps: float, high_bps: float) -> str:
    (low, prefix), (_, high_prefix) = _scaled(low_bps), _scaled(high_bps)
    return f"{low if prefix == high_prefix else human_rate(low_bps)} to {human_rate(high_bps)}"


def parse(text: str, units: tuple[str, ...]) -> float | None:
    """A positive number with an optional SI prefix and one of `units`; None for anything else."""
    match = _QUANTITY.fullmatch(text.strip())
    if not match or match[3] not in ("", *units) or len(match[1]) > 30:
        return None
    return float(match[1]) * _PREFIXES[match[2].upper().replace("K", "k")] or None
