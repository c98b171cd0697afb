"""What `line` prints, from made-up results."""

import pytest

import nettimer
from nettimer.active.speedtest import outcome
from nettimer.report import line, page
from nettimer.result import Cause, Delay, InputSummary, PathResult, ProbeCost, Transfer


def way(direction, rate_bps, loaded_ms, is_full=True, seconds=1.5, cause=None, **more):
    rtt_ns, loaded_ns, start_ns = 21 * 10**6, loaded_ms * 10**6, 16 * 10**8 * (direction == "up")
    ends = ("192.0.2.1", "198.51.100.1")[:: 1 if direction == "up" else -1]
    figures = {"capacity_bps": rate_bps, "low_bps": rate_bps, "high_bps": rate_bps}
    fields = {"verdict": nettimer.Verdict.MEASURED, "reason": None, "reason_code": None}
    return PathResult(
        *ends, 1, 4_200_000, method="download", samples=1, **figures | fields | more,
        start_ns=start_ns, end_ns=start_ns + int(seconds * 1e9),
        probe=ProbeCost(0, int(seconds * 1e9), 0, 0, None, direction, 5_000_000),
        transfer=Transfer(rate_bps, rtt_ns, loaded_ns, None, cause),
        delay_under_load=Delay(rtt_ns, loaded_ns, 1) if is_full else None,
    )  # fmt: skip


def result_of(*paths):
    return nettimer.Result(
        InputSummary(0, 0, {}), [], list(paths), outcome.access_links(list(paths))
    )


def test_a_row_each_way_and_the_cure_for_the_way_up():
    text = line.lines(result_of(way("down", 47e6, 88), way("up", 9.01e6, 310)), 200, False)
    assert text[:3] == [
        "Down   47.0 Mb/s   latency 21 ms idle, 88 ms under load",
        "Up     9.01 Mb/s   latency 21 ms idle, 310 ms under load",
        "Used 8.40 MB in 3.1 s.",
    ]
    assert text[-1].endswith("cake bandwidth 8109kbit") and "--sustained" not in " ".join(text)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (way("down", 47e6, 22), "latency 21 ms, also under load"),
        (way("down", 47e6, 22, is_full=False), "latency 21 ms, also during the test"),
        (way("down", 47e6, 90, False, cause=Cause.OTHER_TRAFFIC), "90 ms beside other traffic"),
        (way("down", 9e8, 22, seconds=0.4), "bursts of over 5.00 MB"),
    ],
)
def test_it_says_only_what_was_seen(path, words):
    text = " ".join(line.lines(result_of(path), 200, False))
    assert words in text and "cake" not in text


def test_a_servers_name_stays_text_in_the_report():
    result = result_of(way("down", 47e6, 88, src_name="<b>\x1b"))
    html = page.render(result, line.server(result), is_of_a_line=True)
    assert "&lt;b&gt;" in html and "<b>\x1b" not in html and "\x1b" not in html
