"""Cheap pickles for dataclasses: workers send back two estimates for each conversation."""

import dataclasses
import operator
from typing import Any, TypeVar

_Kind = TypeVar("_Kind", bound=type)


def by_position(kind: _Kind) -> _Kind:
    """A dataclass with slots is otherwise pickled name by name, several times more slowly."""
    values = operator.attrgetter(*(spec.name for spec in dataclasses.fields(kind)))

    def reduce(self: object, _: int) -> tuple[Any, ...]:
        return kind, values(self)

    kind.__reduce_ex__ = reduce  # type: ignore[method-assign, assignment]
    return kind
