"""Each cause, on made-up moments: what shows it, and what must not."""

import numpy as np
import pytest

from nettimer.passive.transfers import verdict
from nettimer.passive.transfers.account import MOMENT, Account
from nettimer.passive.transfers.scene import Scene

MS, NAN = 1e6, np.nan
# A long transfer at a tenth of 50 Mb/s, with an open window and an idle round trip of 40 ms.
SLOW = {
    "weight_ns": 1e8, "rate_bps": 5e6, "rtt_ns": 41 * MS, "fill": 0.2, "window_bytes": 125e3,
    "reply_bytes": 2e6, "reply_ns": 3e9,
}  # fmt: skip
WINDOW = {"fill": 1, "window_bytes": 25e3}
BRIEF = {"reply_bytes": 30e3, "reply_ns": 45 * MS, "idle_share": 0.9}
CASES = [
    ("capacity", {"rate_bps": 47e6}),
    ("capacity", {"rate_bps": 47e6, "rtt_ns": 300 * MS, **WINDOW}),
    ("receiver", {"shrunk_fill": 1, **WINDOW}),
    ("receive_window", WINDOW),
    (None, {**WINDOW, "window_bytes": 250e3}),  # ten such windows would have fitted in the time
    (None, {**WINDOW, "rtt_ns": 200 * MS, "capacity_bps": NAN}),
    ("round_trips", {**BRIEF, "exchanges": 30}),
    ("slow_start", {**BRIEF, "exchanges": 2}),
    (None, {**BRIEF, "idle_share": 0, "capacity_bps": NAN}),  # perhaps a slow line, and full
    ("other_traffic", {"rtt_ns": 150 * MS}),
    ("other_traffic", {"rtt_ns": 50 * MS, "resent": 0.01}),
    (None, {"rtt_ns": 50 * MS}),  # Wi-Fi adds as much
    (None, {"rtt_ns": 150 * MS, "capacity_bps": NAN}),
    ("loss", {"resent": 0.01}),
    (None, {"resent": 0.01, "capacity_bps": NAN}),  # perhaps a policer
    (None, {"resent": 0.002, "rate_bps": 3e5}),  # so little loss would allow ten times that
    (None, {"resent": 0.01, "losses": 1}),
    ("sender", {}),
    ("sender", {"capacity_bps": NAN}),
    (None, {"capacity_bps": NAN, "is_rtt_idle": False}),
    (None, {"fill": NAN}),
]


@pytest.mark.parametrize(("cause", "changes"), CASES)
def test_a_cause_needs_its_evidence(cause, changes):
    moments, told = np.zeros(20, MOMENT), SLOW | changes
    for name in told.keys() & MOMENT.names:
        moments[name] = told[name]
    resent_bytes = round(2e6 * told.get("resent", 0))
    counts = 2 * 10**6, resent_bytes, told.get("losses", 9)
    account = Account(moments, 2e6, 40 * MS, told.get("is_rtt_idle", True), *counts)
    assert verdict.main_cause(Scene(account, told.get("capacity_bps", 50e6)), False)[0] == cause
