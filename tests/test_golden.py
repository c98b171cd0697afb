"""Results are as tests/golden/ records them. After an intended change: `make golden`."""

import json

import pytest

from tools import golden

CASES = golden.cases()


def flattened(value, key=""):
    if not (value and isinstance(value, dict | list)):
        return {key: repr(value) if isinstance(value, dict | list) else value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for name, item in items for k, v in flattened(item, f"{key}/{name}").items()}


def allowing_for_rounding(key, value):
    """NumPy's last bit depends on the processor, which can move a rounded figure by one."""
    is_computed = type(value) in (int, float) and key.endswith(("_bps", "_ns", "share"))
    return (
        pytest.approx(value, rel=0, abs=1 if type(value) is int else 1e-9) if is_computed else value
    )


@pytest.mark.parametrize("stem", CASES)
def test_the_output_is_unchanged(stem):
    for suffix, text in CASES[stem]().items():
        recorded = (golden.FOLDER / f"{stem}{suffix}").read_text()
        if suffix == ".json":
            expected = flattened(json.loads(recorded))
            expected = {key: allowing_for_rounding(key, value) for key, value in expected.items()}
            assert flattened(json.loads(text)) == expected
        else:
            assert text == recorded


def test_every_record_has_its_case():
    files = (file for file in golden.FOLDER.rglob("*") if file.is_file())
    assert {file.relative_to(golden.FOLDER).with_suffix("").as_posix() for file in files} == {
        *CASES
    }
