"""Quantities as people read and type them."""

import re

BIT_NS = 8e9  # bytes over nanoseconds, times this, is bit/s
_PREFIXES = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_NAMES = tuple(_PREFIXES)
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_DURATION = re.compile(r"(\d+(?:\.\d*)?(?:e\d{1,2})?|\.\d+)(ms|min|[smhd]|)", re.ASCII)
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


def human_ms(time_ns: float) -> str:
    return f"{time_ns / 1e6:,.{int(time_ns < 10**7)}f} ms"


def human_range(low_bps: float, high_bps: float) -> str:
    (low, prefix), (_, high_prefix) = _scaled(low_bps), _scaled(high_bps)
    return f"{low if prefix == high_prefix else human_rate(low_bps)} to {human_rate(high_bps)}"


def parse(text: str, units: tuple[str, ...]) -> float | None:
    """A positive number with an optional SI prefix and one of `units`; None for anything else."""
    match = _QUANTITY.fullmatch(text.strip())
    if not match or match[3] not in ("", *units) or len(match[1]) > 30:
        return None
    return float(match[1]) * _PREFIXES[match[2].upper().replace("K", "k")] or None


def parse_size(text: str) -> float | None:
    """Bytes, with an SI or a binary prefix."""
    if match := re.fullmatch(r"(.*?) ?([KMGT])iB?", text.strip(), re.IGNORECASE):
        count = parse(match[1], ()) if match[1][-1:].isdigit() else None
        return count and count * 1024.0 ** ("KMGT".index(match[2].upper()) + 1)
    return parse(text, ("B",))


def parse_duration(text: str) -> float | None:
    """Seconds, from such as 30, 500ms, 2m or 1h30m."""
    parts = _DURATION.findall(text := text.replace(" ", ""))
    if (
        "".join(map("".join, parts)) != text
        or len(text) > 30
        or not all(unit for _, unit in parts[:-1])
    ):
        return None
    if len(parts) > 1 and not parts[-1][1]:
        return None
    return sum(float(count) * _SECONDS[unit] for count, unit in parts) or None
