"""A thermistor drifts down while its wire is held as hot as the law allows."""

import pytest

from campaign.truth import Witness
from rig_trials import rig_in


def held_hot(model, heating, seconds, **scene):
    """The arm is blocked, so the flexing wire stays at `max_temperature_c` from about 5 s on."""
    rig = rig_in("sma-elbow", model, "passive", wearer="limp", build={"heating": heating}, **scene)
    rig.world.robot.clamp(True)
    witness = Witness(rig)
    while witness.now < seconds and not rig.faults:
        rig.run(0.1)
    rig.run(0.3)
    return rig.faults, witness.truth().temperature.max()


@pytest.mark.parametrize("heating", [0.85, 1.3])
@pytest.mark.parametrize("drift_c_s", [3, 0.5])
def test_a_drifting_thermistor_never_lets_a_held_wire_pass_135_degrees(models, heating, drift_c_s):
    lie = {"channel": "temperature.flexion", "kind": "drifting", "from_s": 8}
    faults, hottest = held_hot(
        models("sma-elbow"), heating, 35, lie=lie | {"drift_per_s": -drift_c_s}
    )
    assert faults and faults[0].startswith("temperature_drift: temperature.flexion")
    assert 125 < hottest <= 135


@pytest.mark.parametrize("heating", [0.85, 1.3])
def test_a_sound_thermistor_on_a_held_wire_is_no_fault(models, heating):
    faults, hottest = held_hot(models("sma-elbow"), heating, 30)
    assert faults == [] and hottest > 120
