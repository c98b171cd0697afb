"""The methods by name. A method's position is its number in probes and recordings."""

from nettimer.active.methods import (
    auto,
    capprobe,
    igi,
    kang,
    pairs,
    pathload,
    pathrate,
    pbprobe,
    roundtrip,
    spruce,
)
from nettimer.active.methods.base import Method

METHODS: dict[str, Method] = {
    "auto": auto,
    "pairs": pairs,
    "capprobe": capprobe,
    "pbprobe": pbprobe,
    "pathrate": pathrate,
    "pathload": pathload,
    "kang": kang,
    "spruce": spruce,
    "igi": igi,
    "roundtrip": roundtrip,
}
