"""Results as JSON documents."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Hashable
from types import UnionType
from typing import Any, cast, get_args

SCHEMA = 1
OPTIONAL = {"optional": True}  # left out of the JSON when None
PRIVATE = {"private": True}  # never in the JSON


@functools.cache
def keys(kind: Any) -> list[tuple[str, bool]]:
    fields = (each for each in dataclasses.fields(kind) if "private" not in each.metadata)
    return [(each.name, "optional" in each.metadata) for each in fields]


@functools.cache
def _reader(kind: Any) -> tuple[list[str], Callable[[Any], tuple[Any, ...]], list[str], list[str]]:
    """A class's keys, a getter for their values, its optional keys, and those that may nest."""
    names, fields = [name for name, _ in keys(kind)], kind.__dataclass_fields__
    optional = [name for name, is_optional in keys(kind) if is_optional]
    nested = [name for name in names if not _is_flat(fields[name].type)]
    return names, operator.attrgetter(*names, names[0]), optional, nested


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
    names, read, optional, nested = _reader(cast(Hashable, type(value)))
    document = dict(zip(names, read(value), strict=False))
    for name in optional:
        if document[name] is None:
            del document[name]
    for name in nested:
        if (item := document.get(name)) is not None:
            document[name] = [] if item == [] else plain(item)
    return document


class Document:
    __slots__ = ()

    def to_dict(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **plain(self)}
