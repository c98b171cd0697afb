"""A published method's figure is shown as that method's, and never as a fact."""

import pytest
from conftest import CAPTURES, capture, cli, conforms, text_of

import nettimer
from nettimer.report import page


def test_a_published_figure_below_the_throughput_is_not_stated_as_fact():
    result = nettimer.analyze(capture("acks"), method="rbpp", sender=capture("acks", "snd"))
    for text in (text_of(result), page.render(result, "acks")):
        assert "RBPP with PBF gives 58.2 kb/s for the path" in text
        assert "Receiver Based Packet Pair" in text and "unchecked" in text
        assert "throughput was higher, at 20.2 Mb/s" in text and "limited by" not in text
    assert "unchecked" not in text_of(nettimer.analyze(capture("acks")))


@pytest.mark.parametrize(
    "files",
    [[capture("acks"), capture("clean")], [*sorted(CAPTURES.glob("servers/*.gz")), "--join"]],
    ids=["archive", "many hosts"],
)
def test_summaries_name_the_method_too(files):
    text = " ".join(cli("analyze", *files, "--filter", "mbf").stdout.split())
    assert "Measured Bandwidth Filtering (MBF), as published. Its figures are unchecked" in text


@pytest.mark.parametrize(
    ("name", "end", "both_ends", "method"),
    [
        ("wifi", "rcv", False, "ropp"),
        ("wifi", "snd", False, "sbpp"),
        ("clean", "rcv", True, "rbpp"),
    ],
)
def test_explain_gives_what_the_1999_method_gives_by_itself(name, end, both_ends, method):
    file, sender = capture(name, end), capture(name, "snd") if both_ends else None
    alone = nettimer.analyze(file, sender=sender, method=method).paths[0]
    result = nettimer.analyze(file, sender=sender, explain=True)
    beside = result.paths[0].explanation.published
    assert alone.capacity_bps and (beside.method, beside.filter) == (method, *alone.estimators)
    assert (beside.capacity_bps, beside.low_bps) == (alone.capacity_bps, alone.low_bps)
    assert nettimer.Result.from_dict(conforms(result.to_dict())) == result
    assert "1999 method, unchecked" in text_of(result)
    assert "1999 method, unchecked" in page.render(result, name)
