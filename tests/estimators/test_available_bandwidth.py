"""Available bandwidth from captures, against the load that the lab was given."""

import pytest
from conftest import TRUTH, capture, text_of
from links import link, paced, shared, then, window_of

import nettimer
from nettimer.estimators.pipeline import estimate_capacity

RATE = 17e6


def spare_bps(name):
    hops = [
        dict(setting.split("=") for setting in hop.split(","))
        for hop in TRUTH[name]["forward"].split("/")
    ]
    return min(
        float(hop["rate"])
        * (1 - float(hop.get("load", 0)))
        / (1 + float(hop.get("over", 0)) / 1500)
        for hop in hops
    )


@pytest.mark.parametrize("end", ["rcv", "snd"])
@pytest.mark.parametrize("name", ["clean", "loaded"])
def test_it_is_found_and_shown_only_where_it_is_scarce(name, end):
    result = nettimer.analyze(capture(name, end))
    path = result.paths[0]
    assert path.available_bps == pytest.approx(spare_bps(name), rel=0.1)
    assert path.available_low_bps <= spare_bps(name) <= path.available_high_bps
    assert ("available bandwidth was about" in text_of(result)) == (name == "loaded")


@pytest.mark.parametrize("name", ["paced", "video", "short", "cellular", "policer"])
def test_it_is_null_where_no_steady_queue_shows_it(name):
    assert nettimer.analyze(capture(name)).paths[0].available_bps is None


@pytest.mark.parametrize("load", [0.2, 0.4, 0.7])
def test_a_sender_that_overruns_the_link_gets_more_than_was_available(load):
    sent = then(*[paced(share * RATE, 150) for share in (1.3, 0.75, 1.1, 0.6, 1.5, 0.8) * 3])
    window = window_of(sent, shared(sent, RATE, load))
    available = estimate_capacity(window.samples, window.traffic).available
    assert available.low_bps <= (1 - load) * RATE <= available.high_bps
    assert available.rate_bps == pytest.approx((1 - load) * RATE, rel=0.2)


def test_a_stream_that_never_queues_shows_none():
    sent = paced(RATE / 3, 1500)
    window = window_of(sent, link(sent, RATE))
    assert estimate_capacity(window.samples, window.traffic).available is None
