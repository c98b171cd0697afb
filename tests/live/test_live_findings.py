"""`watch` gives each finding once, when it is over."""

import synth
from dialogue import CLIENT, SERVER, Dialogue, pcap

from nettimer.passive.incremental.conversation import Conversation
from nettimer.passive.incremental.now import Now
from nettimer.passive.options import Options
from nettimer.report.live.journal import Journal
from nettimer.result import Event

S = 10**9


def test_a_failure_is_given_once_and_logged(save):
    talk = Dialogue()
    for wait in (0, 1, 2):
        talk.wait(wait).syn(seq=1000)
    packets = synth.read(save(pcap(talk)))[0]
    conversation = Conversation((SERVER, CLIENT), open=[packets], open_packets=len(packets))
    conversation.update(Options(), None, Now(0, synth.START_NS))
    early, (finding,), late = (
        conversation.findings.due(synth.START_NS + s * S) for s in (4, 7, 10)
    )
    assert not early and not late
    assert (finding.why, finding.src, finding.tries) == ("unanswered", CLIENT, 3)
    event = Event("finding", synth.START_NS, "eth0", finding=finding)
    (entry,) = (journal := Journal(0)).event(event)
    assert entry.words == f"eth0: {SERVER}:443 answered none of 3 SYNs from {CLIENT} in 3.0 s."
    assert not journal.event(event)
