"""Every code that the source can record has its sentence, however seldom it comes up."""

import ast
import string

import pytest
from conftest import ROOT

from nettimer.estimators.fusion import weights
from nettimer.notes import Decline, Note, NoteCode, QueueSign, Vantage
from nettimer.report import evidence

CALLS = [
    node
    for file in sorted((ROOT / "nettimer").rglob("*.py"))
    for node in ast.walk(ast.parse(file.read_text()))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.args
]


def members(node, kind):
    names = (part for part in ast.walk(node) if isinstance(part, ast.Attribute))
    return [kind[name.attr] for name in names if getattr(name.value, "id", "") == kind.__name__]


@pytest.mark.parametrize("code", NoteCode)
def test_each_note_is_given_the_values_that_its_sentence_needs(code):
    needed = {name for _, name, *_ in string.Formatter().parse(evidence.TEMPLATES[code]) if name}
    calls = [
        call for call in CALLS if call.func.id == "Note" and code in members(call.args[0], NoteCode)
    ]
    assert calls
    for call in calls:  # fusion adds an estimate's rate
        assert {keyword.arg for keyword in call.keywords} | {"rate_bps"} == needed | {"rate_bps"}


def test_each_code_within_a_sentence_has_its_words():
    with_a_reason = [call for call in CALLS if call.func.id == "NoEstimate" and len(call.args) > 1]
    shown = {decline for call in with_a_reason for decline in members(call.args[0], Decline)}
    assert set(evidence.PHRASES) == {*Vantage, *QueueSign, *shown}
    assert set(evidence.OBJECTIONS) == set(weights.OBJECTIONS)
    assert set(weights.OBJECTIONS) <= set(weights.FITTED)


def test_a_loser_is_shown_with_its_evidence_and_why_it_lost():
    mode_note = Note(NoteCode.PAIR_MODE, pairs=12, rate_bps=2e6, sign=QueueSign.SENT_FASTER)
    rejection = Note(NoteCode.OUTWEIGHED, objection="faster rival")
    note = Note(NoteCode.ESTIMATE, estimator="pair_modes", evidence=mode_note, rejection=rejection)
    assert evidence.sentence(note) == (
        "pair_modes: 12 packet pairs agree on 2.00 Mb/s, and queued: they were sent faster than "
        "they arrived. Outweighed: a faster rate has evidence too."
    )
