"""Readings and history files, made up."""

import contextlib
import time

import pytest

import nettimer
from nettimer.networks.store import Store
from nettimer.result import Reading


def reading(mbps, end_ns=0, spread=0.02, way="down", interface="wlan0", **more):
    rates_bps = (round(mbps * 1e6 * factor) for factor in (1, 1 - spread, 1 + spread))
    return Reading(way, interface, "download", end_ns, end_ns, *rates_bps, **{"mark": 1} | more)


def visited(file, name, readings=(), identity=None, ago_s=0):
    with contextlib.closing(Store(file, will_write=True)) as store:
        return store.visit(identity or name, name, time.time_ns() - ago_s * 10**9, readings)


def about(*rates_bps):
    return pytest.approx(list(rates_bps), rel=0.1)


def kept():
    return [
        [link.capacity_bps for link in network.links] for network in nettimer.history().networks
    ]
