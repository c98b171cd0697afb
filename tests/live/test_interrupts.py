"""Ctrl-C at the worst moment."""

import signal
import time

import pytest
import synth
from laptop import cooked_of

import nettimer
from nettimer import interrupts
from nettimer.live import interfaces, watching


@pytest.fixture(autouse=True)
def _heeded():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_the_batch_in_hand_is_kept(monkeypatch, tmp_path):
    records = synth.datagrams(synth.bursts_ns(30e6))
    batches = [records[:120], records[120:]]

    class Source:
        listen = close = new_drops = staticmethod(lambda *_: None)

        def read(self, _):
            batch = cooked_of(batches.pop(0))
            if batches:
                signal.raise_signal(signal.SIGINT)
            return batch

    known = {"lo": interfaces.Interface("lo", 2, True, True, frozenset([synth.B]))}
    monkeypatch.setattr(interfaces, "scan", lambda: dict(known))
    monkeypatch.setattr(watching, "_source", lambda *_: Source())
    list(nettimer.watch("lo", duration_s=20, write=tmp_path / "w.pcapng"))
    assert nettimer.analyze(tmp_path / "w.pcapng").input.frames == len(records)


def test_a_later_interrupt_does_not_wait_but_sudos_copy_does(monkeypatch):
    sent, times_s = 0, [0, 0.01, 2, 3]
    monkeypatch.setattr(time, "monotonic", lambda: times_s[sent - 1])
    with pytest.raises(KeyboardInterrupt), interrupts.deferred():
        for _ in times_s:
            sent += 1
            signal.raise_signal(signal.SIGINT)
    assert sent == 3
