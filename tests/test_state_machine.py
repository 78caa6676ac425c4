"""Every condition and every event, on every kind of rig."""

import itertools
import re
from pathlib import Path

from controllerd.safety.state_machine import Condition, Event, Motors, State, advance

ACTIONS = ("off", "lower", "hold", "release")


def moves():
    """All that can happen from a start in `idle`."""
    found = set()
    for action in ACTIONS:
        waiting, seen = [Condition()], {Condition()}
        while waiting:
            before = waiting.pop()
            for event in Event:
                after = advance(before, event, action)
                found.add((action, before, event, after))
                if after not in seen:
                    seen.add(after)
                    waiting.append(after)
    return found


MOVES = moves()


def test_a_trip_faults_from_every_state():
    assert {after.state for _, _, event, after in MOVES if event is Event.TRIP} == {State.FAULT}


def test_only_reset_leaves_a_fault_and_it_leads_to_idle():
    ways_out = {
        (event, after.state)
        for _, before, event, after in MOVES
        if before.state is State.FAULT is not after.state
    }
    assert ways_out == {(Event.RESET, State.IDLE)}


def test_bad_emg_degrades_only_an_active_rig():
    changed = {
        (before.state, after.state)
        for _, before, event, after in MOVES
        if event is Event.BAD_EMG and before != after
    }
    assert changed == {(State.ACTIVE, State.DEGRADED)}


def test_nothing_but_the_operator_turns_the_motors_on_and_never_in_a_fault():
    ways_on = {
        (before.state is State.FAULT, event)
        for _, before, event, after in MOVES
        if after.motors is not before.motors
        and (before.motors is Motors.OFF or after.motors is Motors.POWERED)
    }
    assert ways_on == {(False, Event.ENABLE)}


def test_a_law_drives_only_while_a_mode_is_in_charge():
    with_a_mode = itertools.product(
        (State.ACTIVE, State.DEGRADED), (Motors.OFF, Motors.POWERED, Motors.FADING)
    )
    without = itertools.product((State.IDLE, State.FAULT), (Motors.OFF, Motors.LOWERING))
    reached = {after for *_, after in MOVES}
    assert reached == {*with_a_mode, *without, (State.FAULT, Motors.HOLDING)}


def test_idle_and_time_turn_the_motors_off_from_anywhere():
    for action, before, _, _ in MOVES:
        lowering = advance(before, Event.DISABLE, action)
        assert advance(lowering, Event.FINISH, action).motors is Motors.OFF


def test_the_manual_draws_every_change_of_the_motors():
    manual = (Path(__file__).parents[1] / "docs" / "safety.md").read_text()
    drawn = set(re.findall(r"^ +(\w+) --> (\w+):", manual, re.M))
    changes = {(before.motors, after.motors) for _, before, _, after in MOVES}
    assert drawn == {(before, after) for before, after in changes if before != after}
