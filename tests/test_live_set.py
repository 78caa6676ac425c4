"""A live `set` changes the setting and keeps the law's state."""

import numpy as np
import pytest

from controllerd.config.profile_file import load_profile
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.simulation import tasks
from rig_trials import RIGS, rig_in


def test_the_integrator_goes_on_carrying_a_held_load(models):
    name = "exoskeleton-elbow"
    rig = rig_in(name, models(name), "integral", {"integral.gain_per_s": 0.5})
    rig.world.wearer.begin(iter(lambda: tasks.Move((0.0, 1.4), 1.0, 1.0, 3.0), None))
    rig.run(8)
    before = rig.watch(0.2)[0]
    assert (before["command"] - before["gravity"]).mean() > 3
    assert rig.send("set", key="integral.gain_per_s", value=0.2)["settings"]["gain_per_s"] == 0.2
    np.testing.assert_allclose(rig.watch(1)[0]["command"], before["command"].mean(), rtol=0.1)


@pytest.mark.parametrize("name", RIGS)
def test_setting_what_is_already_set_changes_no_command_in_any_mode(name, models):
    calm, disturbed = (SimulatedRig(load_profile(name), models(name)) for _ in range(2))
    for mode in calm.controller.profile.modes:
        for rig in (calm, disturbed):
            rig.select(mode)
            rig.run(0.6)
        for key, value in list(disturbed.send("status")["settings"].items())[:1]:
            disturbed.send("set", key=key, value=value)
        commands = [rig.watch(0.45)[0]["command"] for rig in (calm, disturbed)]
        np.testing.assert_allclose(*commands, atol=1e-6, err_msg=mode)


@pytest.fixture
def rig(model):
    rig = rig_in("exoskeleton", model, "remembering", {"modes.remembering": {}})
    rig.run(1)
    return rig


def test_a_labs_own_law_keeps_its_state_and_takes_the_new_settings(rig):
    rig.send("set", key="rate_nm_s", value=-2.0)
    rig.send("set", key="offset_nm", value=3.0)
    law = rig.controller.supervisor.law
    assert (law.steps, len(law.history), law.offset) == (1000, 5, 3.0)
    np.testing.assert_allclose(law.mixed, [-0.002, 1.0])


def test_a_law_whose_state_changes_its_size_starts_afresh(rig):
    rig.send("set", key="window", value=1)
    rig.run(0.1)
    assert rig.controller.supervisor.law.steps == 100 and rig.faults == []
