"""The client had the server's part of a TLS handshake, and was slow to send its own.

Usually it is checking a certificate, and a revocation server does not answer. It shows only where
the capture keeps the first bytes of each payload.
"""

from nettimer.capture import packets as p
from nettimer.diagnosis.idle_periods import Attribution, IdlePeriods
from nettimer.flows.classes import IDLE_NS
from nettimer.flows.messages import messages


def explain_idle(idle: IdlePeriods) -> Attribution:
    streams, sent = idle.streams, idle.streams.shared(messages)
    hello = sent.edges[idle.stream].clip(max=len(sent.last) - 1)
    mask = (idle.last == sent.last[hello]) & idle.connections.is_client[idle.stream]
    mask &= streams.flags[idle.data.row[sent.first[hello]]] & p.TLS_HANDSHAKE != 0
    mask &= idle.connections.has_syn[idle.stream] & idle.follows_request & idle.is_app_limited
    mask &= (idle.resumed_ns - idle.due_ns > IDLE_NS) & ~idle.has_timed_out
    # At the server, a loss on the way makes the same silence, but then the acks are late too.
    if mask.any():
        ack, is_acked = streams.first_ack(idle.data.end[idle.request], idle.stream ^ 1)
        acked_ns = streams.on_clock_of(streams.acks.clock_ns[ack], idle.stream)
        mask &= is_acked & (acked_ns < idle.resumed_ns - IDLE_NS)
    return Attribution(mask, idle.request_ns.clip(idle.start_ns), idle.resumed_ns)
