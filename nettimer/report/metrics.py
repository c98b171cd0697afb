"""Live state as Prometheus metrics, with a bounded number of label values."""

import socket
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from prometheus_client import CollectorRegistry, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nettimer.errors import InputError, NettimerError
from nettimer.report.text import printable
from nettimer.result import Delay, Snapshot, Transfer

if TYPE_CHECKING:
    from wsgiref.simple_server import WSGIServer

MAX_PATHS, MAX_INTERFACES = 20, 32
_FIGURES = (
    ("capacity_bps", "The capacity, where it is measured."),
    ("low_bps", "The low end of its range, or its lower bound."),
    ("high_bps", "The high end of its range."),
    ("age_seconds", "Time since the last sample behind it."),
)


def _rtts_s(transfer: Transfer | Delay | None) -> list[float | None]:
    return [
        ns and ns / 1e9
        for ns in ((transfer.rtt_ns, transfer.loaded_rtt_ns) if transfer else (None, None))
    ]


def _transfer_gauges(snapshot: Snapshot) -> list[Metric]:
    labels = ["interface", "src", "dst"]
    gauges: list[Any] = [
        GaugeMetricFamily(f"nettimer_transfer_{name}", text, labels=labels)
        for name, text in (
            ("throughput_bps", "The rate while there was data to move."),
            ("retransmitted_share", "The share of TCP's bytes that were retransmitted."),
            ("rtt_seconds", "The minimum RTT."),
            ("loaded_rtt_seconds", "The median RTT meanwhile."),
        )
    ]
    causes = GaugeMetricFamily(
        "nettimer_transfer_cause", "1 for what held it back.", labels=[*labels, "cause"]
    )
    transfers = [(live, transfer) for live in snapshot.paths if (transfer := live.path.transfer)]
    for live, transfer in transfers[:MAX_PATHS]:
        names = [printable(live.interface), live.path.src, live.path.dst]
        values = transfer.throughput_bps, transfer.retransmitted_share, *_rtts_s(transfer)
        for gauge, value in zip(gauges, values, strict=True):
            if value is not None:
                gauge.add_metric(names, value)
        if transfer.cause:
            causes.add_metric([*names, str(transfer.cause)], 1)
    return [*gauges, causes]


def _link_gauges(snapshot: Snapshot) -> list[Metric]:
    gauges: list[Any] = [
        GaugeMetricFamily(f"nettimer_link_{name}", text, labels=["interface", "direction"])
        for name, text in (
            *_FIGURES,
            ("peers", "Remote hosts behind the figure."),
            ("bucket_depth_bytes", "The burst that a shaper or policer lets through."),
            ("varies", "1 if the capacity is the mean of a rate that moves."),
            ("rtt_seconds", "The minimum RTT, where the link was seen saturated."),
            ("loaded_rtt_seconds", "The RTT under load."),
        )
    ]
    for interface in snapshot.interfaces[:MAX_INTERFACES]:
        for live in (interface.up, interface.down):
            if live and (link := live.link):
                values = (
                    link.capacity_bps,
                    link.low_bps,
                    link.high_bps,
                    live.age_ns / 1e9,
                    link.peers,
                )
                kind = link.bucket and link.bucket.depth_bytes, bool(link.varies)
                rtts_s = _rtts_s(link.delay_under_load)
                for gauge, value in zip(gauges, (*values, *kind, *rtts_s), strict=True):
                    if value is not None:
                        gauge.add_metric([printable(interface.name), link.direction], value)
    return gauges


class Metrics(Collector):
    def __init__(self) -> None:
        self.snapshot = Snapshot([], [], 0, 0)

    def describe(self) -> Iterator[Metric]:
        """Lets a registry check the names for clashes."""
        return self._families(Snapshot([], [], 0, 0))

    def collect(self) -> Iterator[Metric]:
        return self._families(self.snapshot)

    def _families(self, snapshot: Snapshot) -> Iterator[Metric]:
        yield CounterMetricFamily("nettimer_packets", "Packets captured.", snapshot.packets)
        yield CounterMetricFamily(
            "nettimer_dropped_packets", "Packets the kernel dropped.", snapshot.dropped
        )
        is_up = GaugeMetricFamily(
            "nettimer_interface_up", "1 while it is up.", labels=["interface"]
        )
        capacity = GaugeMetricFamily(
            "nettimer_interface_capacity_bps",
            "Its best-supported capacity.",
            labels=["interface", "direction"],
        )
        for interface in snapshot.interfaces[:MAX_INTERFACES]:
            is_up.add_metric([printable(interface.name)], interface.is_up)
            for way in (interface.up, interface.down):
                if way and way.path.capacity_bps:
                    capacity.add_metric(
                        [printable(interface.name), way.direction], way.path.capacity_bps
                    )
        yield from (is_up, capacity, *_link_gauges(snapshot), *_transfer_gauges(snapshot))
        gauges = {
            name: GaugeMetricFamily(
                f"nettimer_path_{name}", text, labels=["interface", "src", "dst"]
            )
            for name, text in _FIGURES
        }
        for live in [live for live in snapshot.paths if live.path.low_bps][:MAX_PATHS]:
            path = live.path
            values = path.capacity_bps, path.low_bps, path.high_bps, live.age_ns / 1e9
            for gauge, value in zip(gauges.values(), values, strict=True):
                if value is not None:
                    gauge.add_metric([printable(live.interface), path.src, path.dst], value)
        yield from gauges.values()


def bind(where: str, metrics: Metrics) -> "WSGIServer":
    """A server that listens but does not yet answer, so that no thread starts privileged."""
    from wsgiref.simple_server import WSGIRequestHandler, make_server

    from prometheus_client.exposition import ThreadingWSGIServer

    host, _, port = where.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536):
        raise InputError(
            "usage", f"--metrics takes PORT or HOST:PORT, such as 9462, not {where!r}."
        )

    class Server(ThreadingWSGIServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    class Handler(WSGIRequestHandler):
        timeout = 5

        def log_message(self, *_: object) -> None:
            """Requests would scroll the live view away."""

    registry = CollectorRegistry()
    registry.register(metrics)
    try:
        return make_server(
            host.strip("[]") or "127.0.0.1", int(port), make_wsgi_app(registry), Server, Handler
        )
    except (OSError, ValueError) as error:
        raise NettimerError(
            "listen", f"cannot serve metrics on {where}: {error}. Choose another."
        ) from None
