"""The conversations on one interface, and its link, in bounded memory."""

from collections.abc import Iterator

import numpy as np

from nettimer.arrays import Array
from nettimer.capture import packets as p
from nettimer.flows import rtt
from nettimer.flows.direction import Direction
from nettimer.flows.ttl import HOPS, INITIAL_TTLS
from nettimer.passive.access_links import link_capacity, local_peers
from nettimer.passive.access_links.hosts import is_answering, is_private
from nettimer.passive.incremental.access_link import LiveAccessLink
from nettimer.passive.incremental.conversation import Conversation
from nettimer.passive.incremental.now import Now
from nettimer.passive.incremental.usage import BytesByHosts, Hosts, Meter
from nettimer.passive.options import Options
from nettimer.result import LivePath, amend

MAX_CONVERSATIONS = 256
_MAX_OPEN_PACKETS = 400_000
_IDLE_NS = 10**9  # longer than an RTT or a stall
_PAIRS_A_BATCH = 128  # the busiest; the rest have too little traffic to measure


class InterfaceTracker:
    def __init__(self, name: str, options: Options) -> None:
        self.name, self.options = name, options
        self.conversations: dict[Hosts, Conversation] = {}
        self.access_link = LiveAccessLink(name, options)
        self.meter, self.has_link = Meter(), False

    def feed(self, packets: Array, pairs: p.HostPairs, addresses: frozenset[str], now: Now) -> None:
        keys, which, counts = np.unique(packets["pair"], return_inverse=True, return_counts=True)
        sizes, order = np.bincount(which, packets["size_bytes"]), which.argsort(kind="stable")
        stops, now_ns = counts.cumsum(), now.monotonic_ns
        is_routed = (packets["flags"] & p.OUTGOING == 0) & ~np.isin(packets["ttl"], INITIAL_TTLS)
        is_remote = np.bincount(which, is_routed) > 0
        is_up = packets["flags"] & p.OUTGOING != 0
        ways_bytes = np.bincount(2 * which + is_up, packets["size_bytes"], 2 * len(keys))
        ways_bytes = ways_bytes.reshape(-1, 2)
        ranks = np.argsort(-sizes)
        moved: BytesByHosts = {None: tuple(ways_bytes[ranks[_PAIRS_A_BATCH:]].sum(axis=0).tolist())}
        for at in ranks[:_PAIRS_A_BATCH].tolist():
            own = p.select(packets, rows := order[stops[at] - counts[at] : stops[at]])
            hosts = pairs.hosts(int(keys[at]))
            if (conversation := self.conversations.get(hosts)) is None:
                conversation = self.conversations[hosts] = Conversation(hosts)
                flags = int(own["flags"][0])
                first = bool(flags & p.REVERSED) == bool(flags & p.OUTGOING)  # if it is forwarded
                local = 0 if hosts[0] in addresses else 1 if hosts[1] in addresses else int(first)
                conversation.sides[local].is_outgoing = True
            if conversation.is_served is None and len(sent := is_up[rows].nonzero()[0]):
                conversation.is_served = bool(is_answering(p.select(own, sent[:1]))[0])
            conversation.open.append(own)
            conversation.open_packets += len(own)
            conversation.unread_bytes += int(sizes[at])
            conversation.last_packet_ns, moved[hosts] = now_ns, tuple(ways_bytes[at].tolist())
            if is_remote[at] and conversation.is_remote is None:
                conversation.is_remote = not self._is_local(conversation, own)
            is_remote[at] = bool(conversation.is_remote)
        self.meter.add(int(packets["time_ns"][-1]), moved)
        if is_remote.any():
            self.has_link = True
            self.access_link.feed(p.select(packets, is_remote[which]))
        self._trim(now)

    def _is_local(self, conversation: Conversation, packets: Array) -> bool:
        is_sent = packets["flags"] & p.OUTGOING != 0
        sent, received = Direction.both(p.select(packets, is_sent), p.select(packets, ~is_sent))
        peer = conversation.hosts[conversation.sides[0].is_outgoing]
        answer_ns = rtt.handshake_ns(sent) or local_peers.UNKNOWN
        others = 2 * any(other.is_remote for other in self.conversations.values())
        facts = answer_ns, HOPS[received.packets["ttl"][-1]], is_private(peer), others
        return bool(local_peers.is_local(*map(np.array, facts)))

    def _trim(self, now: Now) -> None:
        conversations = self.conversations
        if len(conversations) > MAX_CONVERSATIONS:
            measured = sorted(
                (
                    conversation
                    for conversation in conversations.values()
                    if conversation.keep_priority()[0]
                ),
                key=Conversation.keep_priority,
            )
            rest = sorted(
                (
                    conversation
                    for conversation in conversations.values()
                    if not conversation.keep_priority()[0]
                ),
                key=lambda conversation: (
                    conversation.last_packet_ns + conversation.open_packets * 10**7
                ),
            )
            surplus = max(0, len(measured) - MAX_CONVERSATIONS // 2)  # leave room for newcomers
            for conversation in (measured[:surplus] + rest)[
                : len(conversations) - MAX_CONVERSATIONS
            ]:
                del conversations[conversation.hosts]
        while (
            sum(conversation.open_packets for conversation in conversations.values())
            > _MAX_OPEN_PACKETS
        ):
            # In a flood of conversations, one that is settled unmeasured would be the next to be
            # forgotten.
            least = min(conversations.values(), key=Conversation.keep_priority)
            is_spent = least.keep_priority() < (False, now.monotonic_ns - _IDLE_NS)
            if is_spent and len(conversations) > MAX_CONVERSATIONS // 2:
                del conversations[least.hosts]
            else:
                max(
                    conversations.values(), key=lambda conversation: conversation.open_packets
                ).settle(self.options)

    def cut(self) -> None:
        """Make sure that no sample spans this moment."""
        for conversation in self.conversations.values():
            conversation.settle(self.options)
        self.access_link.settle()

    def due(self, now: Now) -> list[Conversation]:
        """Those with new packets, the most overdue first."""

        def urgency(conversation: Conversation) -> int:
            return conversation.unread_bytes * min(now.monotonic_ns - conversation.read_ns, 10**10)

        unread = (each for each in self.conversations.values() if each.unread_bytes)
        return sorted(unread, key=urgency, reverse=True)

    def update_link(self, now: Now, is_last: bool = False) -> list[LivePath]:
        remote = [
            conversation for conversation in self.conversations.values() if conversation.is_remote
        ]
        own = {conversation.hosts[conversation.sides[1].is_outgoing] for conversation in remote}
        self.access_link.update(sorted(own), remote, now, is_last)
        if any(debouncer.unannounced for debouncer in self.access_link.debouncers):
            self.cut()  # or the two rates would be estimated again, and might pass for one
            for conversation in remote:
                conversation.reset_transfers()
        return [live for side in self.access_link.sides if (live := side.live(self.name, now))]

    def live(
        self, conversation: Conversation, now: Now, used_bps: tuple[float, float] = (0, 0)
    ) -> Iterator[LivePath]:
        for side in conversation.sides:
            if live := side.live(self.name, now):
                if conversation.is_remote and live.path.method != "probe":
                    amend(
                        live,
                        path=link_capacity.bounded(
                            live.path, self.access_link.sides[side.is_outgoing].link
                        ),
                    )
                if own_bps := round(used_bps[side.is_outgoing]):
                    amend(live, used_bps=own_bps, cause=side.cause())
                yield live

    def paths(self, now: Now, rates_bps: BytesByHosts | None = None) -> list[LivePath]:
        """With what each moves now, if `rates_bps` are the meter's."""
        return [
            live
            for conversation in self.conversations.values()
            for live in self.live(
                conversation, now, (rates_bps or {}).get(conversation.hosts, (0, 0))
            )
        ]
