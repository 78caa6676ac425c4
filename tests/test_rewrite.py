"""Changing a profile's values, and nothing else in its text."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllerd.commissioning.rewrite import Change, rewritten
from controllerd.errors import BadInput

TEXT = """\
# mine
robot.mass_kg = 1  # weighed
name = "x"

[modes]
assist = { kp = 1 }  # inline

# the bus
[devices.bus]
driver = "ethercat"

[[devices.bus.slaves]]
scale = 2

# the twin
[simulation]
seed = 0
"""
KEYS = [
    ("robot", "mass_kg"),
    ("robot", "more", "deep"),
    ("modes", "assist", "kp"),
    ("modes", "assist", "more", "deep"),
    ("modes", "new", "kp"),
    ("devices", "bus", "rate_hz"),
    ("devices", "bus", "corrections", "encoder.knee", "sign"),
    ("devices", "bus", "corrections", "torque.knee", "zero"),
    ("simulation", "devices", "sim", "seed"),
    ("safety", "safe_state", "damping"),
]


@pytest.mark.parametrize(("mark", "ending"), [("", "\n"), ("\ufeff", "\r\n")])
def test_only_the_value_changes(mark, ending):
    changes = {("robot", "mass_kg"): np.array([1.5]), ("devices", "bus", "slaves", "0", "scale"): 3}
    text, made = rewritten(mark + TEXT.replace("\n", ending), changes | {("name",): "x"})
    expected = TEXT.replace("mass_kg = 1", "mass_kg = [1.5]").replace("scale = 2", "scale = 3")
    assert text == mark + expected.replace("\n", ending)
    assert made == [Change("robot.mass_kg", 1, [1.5]), Change("devices.bus.slaves.0.scale", 2, 3)]


def test_a_new_section_does_not_part_the_next_from_its_comment():
    text, (change,) = rewritten(TEXT, {KEYS[6]: -1})
    assert "sign = -1\n\n# the twin\n[simulation]" in text
    assert str(change) == 'devices.bus.corrections."encoder.knee".sign: (not set) -> -1'


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(KEYS), st.floats(2, 9) | st.text("a\"'#\n[", max_size=4)))
def test_any_changes_arrive_and_every_comment_stays(changes):
    text, made = rewritten(TEXT, changes)
    assert len(made) == len(changes)
    for key, value in changes.items():
        found = tomllib.loads(text)
        for part in key:
            found = found[part]
        assert found == value
    assert all(f"# {word}" in text for word in ("mine", "weighed", "inline", "the bus", "the twin"))


def test_none_removes_a_key_and_a_value_is_no_section():
    assert "seed" not in rewritten(TEXT, {("simulation", "seed"): None, ("absent",): None})[0]
    with pytest.raises(BadInput, match="name cannot hold"):
        rewritten(TEXT, {("name", "more"): 1})
