"""A path's or a link's JSON back to objects."""

from typing import Any

from nettimer.capacity import Bucket, BucketKind, TrafficClass, Varies, Verdict
from nettimer.result.paths import (
    Change,
    Explanation,
    Judge,
    Limit,
    ModeShare,
    ProbeCost,
    PublishedEstimate,
)
from nettimer.result.transfers import Cause, Delay, System, Transfer


def typed_fields(item: dict[str, Any]) -> dict[str, Any]:
    """A path's or a link's JSON with its nested values as objects."""
    typed: dict[str, Any] = {
        "verdict": Verdict(item["verdict"]),
        "changes": [Change(**change) for change in item["changes"]],
        "estimators": tuple(item.get("estimators", ())),
    }
    if explanation := item.get("explanation"):
        modes = [ModeShare(**mode) for mode in explanation["modes"]]
        published = explanation.get("published") and PublishedEstimate(**explanation["published"])
        typed["explanation"] = Explanation(explanation["evidence"], modes, published)
    if bucket := item.get("bucket"):
        typed["bucket"] = Bucket(BucketKind(bucket["kind"]), bucket["depth_bytes"])
    if transfer := item.get("transfer"):
        cause = transfer["cause"] and Cause(transfer["cause"])
        system = transfer.get("receiver_system") and System(transfer["receiver_system"])
        typed["transfer"] = Transfer(**transfer | {"cause": cause, "receiver_system": system})
    typed |= {key: kind(**item[key]) for key, kind in _NESTED.items() if item.get(key)}
    typed |= {key: kind(item[key]) for key, kind in _CHOICES.items() if item.get(key)}
    return item | typed


_NESTED: dict[str, Any] = {"probe": ProbeCost, "varies": Varies, "delay_under_load": Delay}
_CHOICES: dict[str, Any] = {"judged_by": Judge, "limit": Limit, "traffic": TrafficClass}
