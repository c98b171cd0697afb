"""Readings and history files, made up."""

import contextlib
import time

from nettimer.networks.store import Store
from nettimer.result import Reading


def reading(mbps, end_ns=0, spread=0.02, way="down", interface="wlan0", **more):
    rates_bps = (round(mbps * 1e6 * each) for each in (1, 1 - spread, 1 + spread))
    return Reading(way, interface, "download", end_ns, end_ns, *rates_bps, **{"mark": 1} | more)


def visited(file, name, found=(), identity=None, ago_s=0):
    with contextlib.closing(Store(file, will_write=True)) as store:
        return store.visit(identity or name, "wlan0", name, time.time_ns() - ago_s * 10**9, found)
