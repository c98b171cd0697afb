"""One figure of an access link, as `watch` follows it and the history keeps it."""

from dataclasses import dataclass, field

from nettimer.capacity import Bucket, BucketKind, Varies, Way


@dataclass(frozen=True, slots=True)
class Reading:
    """One figure of one direction of a link. Without a capacity it is a lower bound."""

    direction: Way
    interface: str
    source: str  # watch, line, download or probe
    start_ns: int
    end_ns: int  # of its last sample
    capacity_bps: int | None
    low_bps: int
    high_bps: int | None = None
    reason_code: str | None = None
    samples: int = 0
    busy_ns: int = 0  # for how long traffic showed that rate
    is_of_line: bool = False  # more than one server's pace speaks for it
    bucket_kind: str | None = None
    bucket_depth_bytes: int | None = None
    peak_bps: int | None = None
    varies_low_bps: int | None = None
    varies_high_bps: int | None = None
    rtt_ns: int | None = None
    loaded_rtt_ns: int | None = None
    full_ns: int | None = None
    # It tells its server from most others, and is never in the JSON.
    mark: int | None = field(default=None, metadata={"private": True})
    is_set_aside: bool = False  # it may show a slow server or a burst, and not the link

    @property
    def bucket(self) -> Bucket | None:
        if not self.bucket_kind:
            return None
        return Bucket(BucketKind(self.bucket_kind), self.bucket_depth_bytes or 0)

    @property
    def varies(self) -> Varies | None:
        if not (self.varies_low_bps and self.varies_high_bps):
            return None
        return Varies(self.varies_low_bps, self.varies_high_bps)
