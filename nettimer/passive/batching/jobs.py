"""Turn a flush into work that any process can do from the buffer, and do it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.capture.columns import dst_port
from nettimer.diagnosis.connect_delays import Context
from nettimer.diagnosis.stats import TransferStats
from nettimer.estimators.pipeline import MIN_SAMPLES
from nettimer.flows.groups import ranges
from nettimer.flows.sizes import LARGE_BYTES
from nettimer.passive.access_links import periods, pooling
from nettimer.passive.access_links.membership import NO_LINK, LinkMembership
from nettimer.passive.access_links.pooling import Pool, Pooled
from nettimer.passive.batching.batches import Batches
from nettimer.passive.batching.buffers import Buffer, Groups
from nettimer.passive.options import Options
from nettimer.passive.reading import Analysis
from nettimer.result import TRANSFER_BYTES

MIN_PACKETS = 8
# Estimating costs about a millisecond a conversation, however short. Past this many short ones at a
# time they count only toward their host's access link, which they show better together than apart.
MANY_SHORT_FLOWS, SHORT_PACKETS = 500, 1000

_MIN_SPAN_NS = 900_000_000  # a wait, or a second SYN, takes a second, less a timer's error
_MANY_TINY_FLOWS, _TINY_PACKETS = 4000, 24  # a scan or a flood: seconds of work, for no capacity
_POOLED_PACKETS = 40_000  # of several links, in one table
_SORTED_PACKETS = 50_000  # a tenth of a buffer


class Flush(NamedTuple):
    groups: Groups
    membership: LinkMembership
    leaving: Array  # indices of the groups that leave the buffer now
    listed: Array  # and of those that the results have room for
    is_short_flow: Array  # for each group


class Job(NamedTuple):
    """Conversations to estimate, as ranges of the buffer (see `Groups`).

    With an access link, `pooled` are estimated as one. If that covers all their packets, `ranges`
    then get only a time breakdown.
    """

    ranges: Array  # a row for each: key, start, split, stop, and whether it could have a finding
    link: int = NO_LINK
    pooled: Array | None = None  # a row for each: start, split, stop, the host's side
    is_estimated: bool = True  # or else they get only a time breakdown


class Answer(NamedTuple):
    conversations: list[tuple[int, tuple[Analysis, Analysis]]]
    settled: list[int]  # keys of the conversations that count only toward their access link
    link: int = NO_LINK
    by_router: Sequence[Pooled] = ()  # the link's pooled traffic, behind each router in turn


class Done(NamedTuple):
    answers: list[Answer]
    stats: TransferStats


def _has_enough_packets(groups: Groups) -> Array:
    sizes = groups.stop - groups.start
    is_large = groups.size_bytes.sum(axis=0) >= MIN_SAMPLES * LARGE_BYTES
    mask: Array = (sizes > 1) & ((sizes >= MIN_PACKETS) | is_large)
    return mask


def _is_pooled(flush: Flush) -> Array:
    """For each conversation, whether its link is read now, with another peer beside it."""
    groups, link = flush.groups, flush.membership.link - NO_LINK
    peers = np.bincount(link, groups.size_bytes.max(axis=0) >= MIN_SAMPLES * LARGE_BYTES)
    is_due = np.bincount(link[flush.leaving], minlength=len(peers)) > 0
    many = np.bincount(link) >= pooling.MANY_PEERS
    mask: Array = ((peers > 1) | many)[link] & is_due[link] & (link > 0)
    return mask


def _is_short(flush: Flush) -> Array:
    """For each conversation, whether the pool of its access link could stand in for it."""
    groups, link = flush.groups, flush.membership.link - NO_LINK
    sizes = groups.stop - groups.start
    is_whole = np.bincount(link, sizes)[link] < 2 * periods.PIECE_PACKETS
    mask: Array = (
        _is_pooled(flush) & _has_enough_packets(groups) & (sizes < SHORT_PACKETS) & is_whole
    )
    return mask


def has_many_short_flows(flush: Flush) -> bool:
    return bool(np.count_nonzero(_is_short(flush)[flush.listed]) > MANY_SHORT_FLOWS)


def _could_have_a_finding(buffer: Buffer, groups: Groups, context: Context) -> Array:
    """Whether each is large or long enough for a wait, or was refused or cut short."""
    time_ns, order, (last, _) = buffer.packets["time_ns"], buffer.order, buffer.ends(groups)
    first = np.minimum(order[groups.start], order[np.minimum(groups.split, groups.stop - 1)])
    is_one_way = (groups.split == groups.start) | (groups.split == groups.stop)
    is_long = (time_ns[groups.last] - time_ns[first] > _MIN_SPAN_NS) & (
        (last["flags"] & p.TCP != 0).any(axis=0)
        | (groups.stop - groups.start >= _TINY_PACKETS)
        | (is_one_way & (dst_port(last[0]) == p.DNS_PORT))
    )
    is_refused = (last["flags"] & p.RST != 0) | np.isin(last["ports"], context.refusals["ports"])
    is_refused |= (last["flags"] & p.FIN != 0) & (groups.stop - groups.start < MIN_PACKETS)
    mask: Array = is_long | is_refused.any(axis=0) | np.isin(groups.key, context.delays["pair"])
    mask |= groups.size_bytes.max(axis=0) >= TRANSFER_BYTES
    return mask


def short_flows(groups: Groups, listed: Array, options: Options) -> Array:
    """The listed conversations that are too short to estimate, where there are very many."""
    is_listed = np.zeros(len(groups.key), bool)
    is_listed[listed] = True
    is_tiny = is_listed & _has_enough_packets(groups) & (groups.stop - groups.start < _TINY_PACKETS)
    mask: Array = is_tiny & (
        np.count_nonzero(is_tiny) > _MANY_TINY_FLOWS and not options.is_published
    )
    return mask


def _table(columns: tuple[Array, ...], rows: Array, kind: type) -> Array:
    table: Array = np.empty((len(rows), len(columns)), kind)
    for at, column in enumerate(columns):
        table[:, at] = column[rows]
    return table


def plan(
    buffer: Buffer, flush: Flush, options: Options, has_many_short_flows: bool, context: Context
) -> list[Job]:
    groups, (link, side) = flush.groups, (flush.membership.link, flush.membership.side)
    places = groups.start, groups.split, groups.stop
    could_have_a_finding = _could_have_a_finding(buffer, groups, context)
    columns = groups.key.view(np.int64), *places, could_have_a_finding
    wanted = np.zeros(len(link), bool)
    wanted[flush.listed] = True
    wanted &= (
        groups.stop - groups.start > 1 if options.is_published else _has_enough_packets(groups)
    )
    wanted &= ~flush.is_short_flow
    pool_only = wanted & _is_short(flush) & has_many_short_flows
    rows = _is_pooled(flush).nonzero()[0]
    rows = rows[link[rows].argsort(kind="stable")]
    by_link = np.split(rows, np.diff(link[rows]).nonzero()[0] + 1) if len(rows) else []
    alone = _table(columns, flush.listed[(wanted & ~pool_only)[flush.listed]], np.int64)
    small = _table(columns, flush.listed[(could_have_a_finding & ~wanted)[flush.listed]], np.int64)
    todo = [Job(row[None]) for row in alone]
    if len(small):
        todo.append(Job(small, is_estimated=False))
    return todo + [
        Job(
            _table(columns, own[pool_only[own]], np.int64),
            int(link[own[0]]),
            _table((*places, side), own, np.int32),
        )
        for own in by_link
    ]


def _pools(buffer: Buffer, bounds: Array) -> list[Pool]:
    """An access link's conversations as one, in capture order, behind each router in turn."""
    start, split, stop, side = bounds.T
    counts = stop - start
    if counts.sum() > _SORTED_PACKETS:  # marking is then cheaper than sorting
        marks = np.zeros(len(buffer.packets), np.uint8)
        for first, middle, last, near in bounds.tolist():
            marks[buffer.order[first:middle]], marks[buffer.order[middle:last]] = 2 - near, 1 + near
        rows = marks.nonzero()[0]
        is_up = marks.take(rows) == 2
    else:
        places = ranges(start, counts)
        is_up = (places >= split.repeat(counts)) == side.repeat(counts)
        ranked = np.sort((buffer.order.take(places) << 1 | is_up).astype(np.int32))
        rows, is_up = ranked >> 1, ranked & 1 != 0
    cuts, by_router = periods.handovers(buffer.packets, rows, is_up), []
    for own, is_own_up in zip(np.split(rows, cuts), np.split(is_up, cuts), strict=True):
        parts = [
            pooling.as_one_conversation(p.select(buffer.packets, own[part]), is_own_up[part])
            for part in periods.pieces(buffer.packets["time_ns"], own)
        ]
        by_router.append(Pool(parts, has_moved=len(cuts) > 0))
    return by_router


def do(buffer: Buffer, todo: list[Job], options: Options, context: Context) -> Done:
    batches, answers, unestimated = Batches(options, context), [], [np.empty((0, 5), np.int64)]
    waiting = list[Pool]()
    for job in todo:
        pools = [] if job.pooled is None else _pools(buffer, job.pooled)
        by_router, waiting = [pool.pooled for pool in pools], waiting + pools
        if pools and sum(len(half) for pool in waiting for half in pool.halves) > _POOLED_PACKETS:
            pooling.estimate_all(waiting, options)
            waiting = []
        keys = job.ranges[:, 0].view(np.uint64).tolist()
        if not job.is_estimated:
            unestimated.append(job.ranges)
        elif by_router and all(pooled.is_whole for pooled in by_router):
            answers.append(Answer([], keys, job.link, by_router))
            unestimated.append(job.ranges)
        else:
            analyses = [
                batches.add(*buffer.conversation(*row)) for row in job.ranges[:, 1:4].tolist()
            ]
            answers.append(Answer(list(zip(keys, analyses, strict=True)), [], job.link, by_router))
    pooling.estimate_all(waiting, options)
    bounds = np.concatenate(unestimated)
    batches.add_unestimated(buffer.packets, buffer.order, bounds[bounds[:, 4] > 0, 1:4])
    return Done(answers, batches.finish())
