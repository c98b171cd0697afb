"""Sums, extremes and quantiles of many groups at once, so that no loop runs over the groups."""

import numpy as np

from nettimer.arrays import Array


def ranges(starts: Array, counts: Array) -> Array:
    """The indices of all the ranges, one after another."""
    rows: Array = np.arange(counts.sum()) + (starts - (counts.cumsum() - counts)).repeat(counts)
    return rows


def edges_of(counts: Array) -> Array:
    """Where each group starts, and where the last one stops."""
    edges = np.zeros(len(counts) + 1, np.intp)
    np.cumsum(counts, out=edges[1:])
    return edges


def firsts(group: Array) -> Array:
    """Whether each value differs from the one before it."""
    is_first = np.ones(len(group), bool)
    np.not_equal(group[1:], group[:-1], out=is_first[1:])
    return is_first


def reduce(operation: np.ufunc, values: Array, edges: Array) -> Array:
    """`operation` over each range of the values; 0 for an empty range."""
    is_filled = edges[1:] > edges[:-1]
    kind = np.int64 if values.dtype.kind in "biu" else values.dtype
    out = np.zeros(len(is_filled), kind)
    out[is_filled] = operation.reduceat(values, edges[:-1][is_filled], dtype=kind)
    return out


def minimum(values: Array, group: Array, count: int) -> Array:
    """NaN is left out, and is the answer for a group with nothing else."""
    out = np.full(count, np.inf)
    np.minimum.at(out, group, np.fmin(values, np.inf, dtype=float))
    out[out == np.inf] = np.nan
    return out


def moving_minimum(values: Array, group: Array, radius: int) -> Array:
    """The minimum of each value and of `radius` on either side, within its group."""
    out = values.copy()
    for step in range(1, radius + 1):
        is_same = group[step:] == group[:-step]
        np.minimum(out[step:], values[:-step], out=out[step:], where=is_same)
        np.minimum(out[:-step], values[step:], out=out[:-step], where=is_same)
    return out


def maximum(values: Array, group: Array, count: int) -> Array:
    return -minimum(-values.astype(float), group, count)


def quantile(
    values: Array, group: Array, count: int, share: float = 0.5, weights: Array | None = None
) -> Array:
    """Without interpolation. NaN is left out, as in `minimum`."""
    known = np.flatnonzero(values == values)
    if not len(known):
        return np.full(count, np.nan)
    order = known[values[known].argsort()]
    order = order[group[order].astype(np.min_scalar_type(count)).argsort(kind="stable")]
    edges = edges_of(np.bincount(group[known], minlength=count))
    total = np.append(
        0, np.arange(1, len(order) + 1) if weights is None else weights[order].cumsum()
    )
    wanted = total[edges[:-1]] + share * (total[edges[1:]] - total[edges[:-1]])
    at = np.minimum(np.maximum(total.searchsorted(wanted) - 1, edges[:-1]), edges[1:] - 1)
    return np.where(edges[1:] > edges[:-1], values[order[at]], np.nan)


def by_flow(ports: Array) -> tuple[Array, Array]:
    """The rows flow by flow, each flow's in their order; and where each flow starts."""
    rows = np.arange(len(ports), dtype=np.uint64)
    ranked = np.sort(ports.astype(np.uint64) << np.uint64(32) | rows)
    flow = ranked >> np.uint64(32)
    starts = np.concatenate(((0,), (flow[1:] != flow[:-1]).nonzero()[0] + 1))
    return ranked.view(np.intp) & 0xFFFFFFFF, starts
