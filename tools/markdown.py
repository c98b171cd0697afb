"""Tables as the docs hold them."""

from collections.abc import Iterable


def row(cells: Iterable[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def table(heading: list[str], rows: Iterable[Iterable[object]] = ()) -> str:
    return "\n".join([row(heading), "|---" * len(heading) + "|", *map(row, rows)])
