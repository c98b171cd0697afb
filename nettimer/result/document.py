"""Results as JSON documents."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from types import UnionType
from typing import Any, cast, get_args

SCHEMA = 1
OPTIONAL = {"optional": True}  # left out of the JSON when None
PRIVATE = {"private": True}  # never in the JSON


@functools.cache
def keys(kind: Any) -> list[tuple[str, bool]]:
    fields = (spec for spec in dataclasses.fields(kind) if "private" not in spec.metadata)
    return [(spec.name, "optional" in spec.metadata) for spec in fields]


@functools.cache
def _writer(kind: Any) -> Callable[[Any], dict[str, Any]]:
    """A class's own function to a dictionary. Written out, it is three times as fast as a loop."""
    lines, fields = ["def write(value):", " document = {}"], kind.__dataclass_fields__
    for name, is_optional in keys(kind):
        nested = "[] if item == [] or item == () else plain(item)"
        item = "item" if _is_flat(fields[name].type) else nested
        test = "if item is not None: " if is_optional else ""
        lines += [f" item = value.{name}", f" {test}document[{name!r}] = {item}"]
    exec("\n".join([*lines, " return document"]), names := {"plain": plain})
    return cast(Callable[[Any], dict[str, Any]], names["write"])


def _is_flat(kind: Any) -> bool:
    if isinstance(kind, UnionType):
        return all(map(_is_flat, get_args(kind)))
    return isinstance(kind, type) and issubclass(kind, int | float | str | None)


def plain(value: Any) -> Any:
    """Results as dictionaries and lists that `json` can write."""
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if not hasattr(value, "__dataclass_fields__"):
        return value
    return _writer(cast(Hashable, type(value)))(value)


class Document:
    __slots__ = ()

    def to_dict(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **plain(self)}
