"""The samples of ROPP, RBPP or SBPP as published, with none of the default's checks."""

from nettimer.flows import vantage
from nettimer.flows.direction import Direction
from nettimer.packetpair.samples import BandwidthSamples
from nettimer.passive.methods import ack_samples, arrival_samples, auto
from nettimer.passive.options import Options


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
