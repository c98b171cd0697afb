"""The samples of ROPP, RBPP or SBPP as published, with none of the default's checks."""

from nettimer.flows import vantage
from nettimer.flows.direction import Direction
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.packetpair.window import PacketWindow
from nettimer.passive.methods import ack_samples, arrival_samples, auto
from nettimer.passive.options import Options
from nettimer.result import PublishedEstimate, whole


def uses_pbf(options: Options, method: str) -> bool:
    return options.filter == "pbf" or (options.filter == "auto" and method != "ropp")


def rates(
    data: Direction, back: Direction, options: Options
) -> tuple[str, BandwidthSamples | None]:
    method = options.method
    if method == "auto":
        if vantage.is_upstream_of_receiver(data, back):
            method = "sbpp"
        else:
            method = "rbpp" if options.two_ended and auto.is_matched(data) else "ropp"
    if method != "sbpp":
        return method, BandwidthSamples.from_samples(
            arrival_samples.every_packet(data, two_ended=method == "rbpp")
        )
    acked = ack_samples.acked(data, back, large_only=False)
    return method, BandwidthSamples.from_samples(acked.samples) if acked else None


class Comparison:
    """The published method run beside the default, as `--method` would run it."""

    def __init__(self, method: str, options: Options) -> None:
        self._method, self._uses_pbf = method, uses_pbf(options, method)
        self._window = PacketWindow(options.window, self._uses_pbf)

    def add(self, method: str, rates: BandwidthSamples) -> None:
        if method == self._method:
            self._window.add(rates)

    def result(self) -> PublishedEstimate:
        estimate = self._window.estimate()
        rates_bps = estimate.capacity_bps, estimate.low_bps, estimate.high_bps
        return PublishedEstimate(
            self._method, "pbf" if self._uses_pbf else "mbf", *map(whole, rates_bps)
        )
