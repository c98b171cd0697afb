"""Round-trip times from the point of capture to a host and back."""

from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array, quantile
from nettimer.flows import groups
from nettimer.flows.connections import Connections, sample_rows
from nettimer.flows.direction import Direction
from nettimer.flows.streams import Streams

MIN_RTO_NS = 180_000_000  # Linux's 200 ms, less a tick of its timer
_SAMPLED_ACKS = 128  # of a stream
PROXY_PART, PROXY_NS = 0.2, 2_000_000  # of the handshake's time; no path's delay varies so much


class AckDelays(NamedTuple):
    """For each path, from a packet to the ack that ends with it. NaN is not known."""

    min_ns: Array
    tenth_ns: Array  # the quantiles of large packets
    quartile_ns: Array
    packets_behind: Array  # that had followed by the time of the ack, for three acks in four


def ack_delays(streams: Streams) -> AckDelays:
    data, acks, paths = streams.data, streams.acks, streams.paths
    is_timed = streams.shared(Connections).has_acked_data
    new = np.flatnonzero(groups.firsts(acks.cumulative) & is_timed[acks.stream])
    edges = new.searchsorted(acks.edges)
    ack = new[sample_rows(edges, _SAMPLED_ACKS)]
    at, stream = streams.last_covered(acks.cumulative[ack]), acks.stream[ack]
    wait_ns, path = acks.clock_ns[ack] - data.clock_ns[at], streams.path[stream]
    is_its_ack = (data.stream[at] == stream) & (wait_ns >= 0)
    is_its_ack &= (data.start[at] < acks.cumulative[ack]) & (acks.cumulative[ack] <= data.end[at])
    weights = np.diff(edges)[stream] / np.bincount(stream)[stream]
    is_large = is_its_ack & streams.sizes.is_large[data.row[at]]

    def of_large(values: Array, share: float) -> Array:
        return groups.quantile(np.where(is_large, values, np.nan), path, paths, share, weights)

    return AckDelays(
        groups.minimum(np.where(is_its_ack, wait_ns, np.nan), path, paths),
        of_large(wait_ns, 0.1),
        of_large(wait_ns, 0.25),
        of_large(data.clock_ns.searchsorted(acks.clock_ns[ack]) - 1 - at, 0.75),
    )


def _handshakes_ns(streams: Streams) -> list[float]:
    took_ns = streams.shared(Connections).handshake_ns
    by_path: list[float] = groups.quantile(took_ns, streams.path, streams.paths, 0.25).tolist()
    return by_path


def handshake_ns(sent: Direction) -> int | None:
    """The typical handshake RTT from here to its receiver."""
    took_ns = sent.streams.shared(_handshakes_ns)[sent.path]
    return int(took_ns) if took_ns == took_ns else None


def min_rtt_ns(sent: Direction) -> int | None:
    by_data_ns = sent.streams.shared(ack_delays).min_ns[sent.path]
    min_ns = np.fmin(by_data_ns, handshake_ns(sent) or np.nan)
    return int(min_ns) if min_ns == min_ns else None


def is_acked_by_a_proxy(ack_delay_ns: Array | None, data: Direction) -> bool:
    """Whether acks come far sooner than the handshake did, as from a hypervisor's NAT."""
    if ack_delay_ns is None or (wait_ns := quantile(ack_delay_ns, 0.1)) > PROXY_NS:
        return False
    return max(wait_ns / PROXY_PART, PROXY_NS) < (handshake_ns(data) or 0)
