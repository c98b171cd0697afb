"""The published method from end to end, on arrays: Lai and Baker 1999, sections IV and V."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nettimer.arrays import Array
from nettimer.capacity import Verdict
from nettimer.errors import InputError
from nettimer.packetpair import kde, pbf, rbpp, ropp
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.packetpair.window import PacketWindow

_MAX_MAGNITUDE = 2**62  # so that the difference of two values fits 64 bits


@dataclass(frozen=True, eq=False)
class Estimate:
    """The method's answer, unchecked, and the samples in its window. Rates are bit/s."""

    verdict: Verdict
    capacity_bps: float | None  # None with no pairs, or if PBF finds no knee
    low_bps: float | None  # the spread of the samples at the capacity; or else a lower bound
    high_bps: float | None
    reason_code: str | None  # why there is no capacity
    time_ns: Array  # when each pair's second packet arrived
    sample_bps: Array  # each pair's measured bandwidth
    potential_bps: Array | None  # the rate at which it was sent; None without send times
    is_compressed: Array  # it arrived faster than it was sent, so the filters left it out

    @property
    def density(self) -> Array:
        """The kernel density at each sample. MBF's answer is the sample where it is greatest."""
        return self.density_at(self.sample_bps)

    def density_at(self, rates_bps: ArrayLike) -> Array:
        """The kernel density at any rates, per unit of the rate's natural logarithm."""
        points = np.log(np.asarray(rates_bps, float))
        if not len(kept_bps := self.sample_bps[~self.is_compressed]):
            return np.zeros(points.shape)
        return kde.triangular(np.log(kept_bps), points.ravel(), kde.WIDTH).reshape(points.shape)

    def __repr__(self) -> str:
        return (
            f"<packetpair.Estimate {self.verdict}: capacity_bps={self.capacity_bps}, "
            f"from {len(self.sample_bps):,} pairs>"
        )


def _column(name: str, values: ArrayLike, length: int | None = None) -> Array:
    """As 64-bit integers, one for each packet."""
    try:
        column = np.asarray(values)
    except ValueError:  # rows of different lengths
        column = np.empty((0, 0))
    if column.ndim != 1 or column.dtype.kind not in "iuf":
        raise InputError("usage", f"{name} must be a one-dimensional array of numbers.")
    if length is not None and len(column) != length:
        raise InputError(
            "usage",
            f"{name} has {len(column):,} values and arrival_ns has {length:,}. "
            "Give one for each packet.",
        )
    if not (np.abs(column.astype(float)) < _MAX_MAGNITUDE).all():
        raise InputError(
            "usage", f"{name} holds NaN, infinity or a value past 2**62. Leave those packets out."
        )
    return (np.rint(column) if column.dtype.kind == "f" else column).astype(np.int64)


def _check_choices(filter: str, window: int | None, has_send_times: bool) -> None:
    if filter not in ("mbf", "pbf"):
        raise InputError("usage", f"there is no filter {filter!r}. Choose from mbf, pbf.")
    if filter == "pbf" and not has_send_times:
        raise InputError("usage", 'pbf needs send times. Give sent_ns, or use filter="mbf".')
    if window is not None and not (isinstance(window, Integral) and window >= 1):
        raise InputError("usage", f"window is a whole number of samples from 1, not {window!r}.")


def estimate(
    arrival_ns: ArrayLike,
    size_bytes: ArrayLike,
    sent_ns: ArrayLike | None = None,
    filter: Literal["mbf", "pbf"] = "mbf",
    window: int | None = None,
) -> Estimate:
    """The bottleneck bandwidth of one path, with none of the checks that `nettimer.analyze` adds.

    Give each packet's arrival time in nanoseconds, in order of arrival, and its size, or one size
    for all. That is ROPP. With `sent_ns`, on any clock, it is RBPP; and with the times of acks as
    arrivals, SBPP. `filter` is "mbf", the mode of the kernel density, or "pbf", which needs
    `sent_ns`. `window` keeps only the last so many pairs. Raises `InputError` for a bad argument.
    """
    _check_choices(filter, window, sent_ns is not None)
    arrivals = _column("arrival_ns", arrival_ns)
    if np.isscalar(size_bytes):
        size_bytes = np.full(len(arrivals), size_bytes)
    sizes = _column("size_bytes", size_bytes, len(arrivals))
    if (sizes <= 0).any():
        raise InputError("usage", "size_bytes must be above 0. Give each packet's IP length.")
    if sent_ns is None:
        samples = ropp.samples(arrivals, sizes)
    else:
        samples = rbpp.samples(arrivals, sizes, _column("sent_ns", sent_ns, len(arrivals)))

    pairs = BandwidthSamples.from_samples(samples)
    packet_window = PacketWindow(window and int(window), use_pbf=filter == "pbf")
    packet_window.add(pairs)
    result = packet_window.estimate()

    recent = slice(-int(window or 0), None)
    measured_bps = pairs.measured_bps[recent]
    potential_bps, is_compressed = None, np.zeros(len(measured_bps), bool)
    if pairs.potential_bps is not None:
        potential_bps = pairs.potential_bps[recent]
        is_compressed = ~pbf.is_uncompressed(potential_bps, measured_bps)
    figures = result.verdict, result.capacity_bps, result.low_bps, result.high_bps
    columns = pairs.time_ns[recent], measured_bps, potential_bps, is_compressed
    return Estimate(*figures, result.reason_code, *columns)
