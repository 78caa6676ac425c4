from hypothesis import given
from hypothesis import strategies as st

from controllerd.safety.state_machine import Event, State, advance


def test_a_trip_faults_from_every_state():
    assert {advance(state, Event.TRIP) for state in State} == {State.FAULT}


def test_only_reset_leaves_a_fault_and_it_leads_to_idle():
    ways_out = {event: advance(State.FAULT, event) for event in Event}
    assert {e: s for e, s in ways_out.items() if s is not State.FAULT} == {Event.RESET: State.IDLE}


def test_bad_emg_degrades_only_an_active_rig():
    changed = {s: advance(s, Event.BAD_EMG) for s in State if advance(s, Event.BAD_EMG) is not s}
    assert changed == {State.ACTIVE: State.DEGRADED}


@given(st.sampled_from([State.IDLE, State.FAULT]), st.lists(st.sampled_from(Event)))
def test_nothing_but_the_operator_enables(state, events):
    for event in events:
        state = state if event is Event.ENABLE else advance(state, event)
        assert state in (State.IDLE, State.FAULT)
