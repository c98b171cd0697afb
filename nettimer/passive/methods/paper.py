"""The samples of the 1999 paper's three methods, with none of `auto`'s checks."""

from nettimer.estimate.windows import Rates
from nettimer.flows import vantage
from nettimer.flows.direction import Direction
from nettimer.passive.methods import auto, ropp, sbpp
from nettimer.passive.options import Options


def uses_pbf(options: Options, method: str) -> bool:
    return options.filter == "pbf" or (options.filter == "auto" and method != "ropp")


def rates(data: Direction, back: Direction, options: Options) -> tuple[str, Rates | None]:
    method = options.method
    if method == "auto":
        if vantage.is_upstream_of_receiver(data, back):
            method = "sbpp"
        else:
            method = "rbpp" if options.two_ended and auto.is_matched(data) else "ropp"
    if method != "sbpp":
        return method, Rates.of(ropp.every_packet(data, two_ended=method == "rbpp"))
    acked = sbpp.acked(data, back, large_only=False)
    return method, Rates.of(acked.samples) if acked else None
