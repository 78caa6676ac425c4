import pytest

from controllerd.config.profile_file import load_profile
from controllerd.errors import Failure
from controllerd.protocols.simulated_rig import SimulatedRig


@pytest.fixture
def rig(model):
    return SimulatedRig(load_profile("exoskeleton"), model)


def assisting_on_a_lease(rig):
    lease = rig.send("lease", seconds=0.5)["lease"]
    rig.send("set", key="assist.gain", value=0.3, lease=lease)
    rig.send("set", key="assist.gain", value=0.6, lease=lease)
    assert rig.send("mode", name="assist", lease=lease)["leased"]
    return lease


def gain(rig):
    return rig.send("describe")["laws"]["assist"]["settings"]["gain"]


def test_a_mode_lasts_as_long_as_its_lease_is_renewed(rig):
    lease = assisting_on_a_lease(rig)
    rig.send("cue", cue={"kind": "still", "protocol": "mine"})
    for _ in range(3):
        rig.run(0.49)
        assert rig.send("renew", lease=lease)["mode"] == "assist"
    rig.run(0.51)
    status = rig.send("status")
    assert (status["state"], status["motors"], gain(rig)) == ("idle", "lowering", 1.0)
    assert rig.send("describe")["cue"]["kind"] == "end"
    for command in ({"command": "renew"}, {"command": "mode", "name": "assist"}):
        with pytest.raises(Failure, match="the lease has ended"):
            rig.send(**command, lease=lease)


def test_releasing_a_lease_lets_go_at_once(rig):
    lease = assisting_on_a_lease(rig)
    assert rig.send("release", lease=lease)["mode"] == "idle" and gain(rig) == 1.0
    rig.send("release", lease=lease)


def test_what_someone_else_has_since_chosen_stays(rig):
    assisting_on_a_lease(rig)
    rig.send("set", key="assist.gain", value=0.8)
    assert not rig.send("mode", name="viscous")["leased"]
    rig.run(1)
    assert rig.send("status")["mode"] == "viscous" and gain(rig) == 0.8


def test_a_lapsing_lease_does_not_let_go_of_an_arm_that_a_fault_holds(model):
    hold = {"safety.safe_state.action": "hold", "safety.safe_state.stiffness_nm_rad": 50}
    rig = SimulatedRig(load_profile("exoskeleton", hold), model)
    assisting_on_a_lease(rig)
    rig.send("stop")
    rig.run(0.6)
    assert rig.send("status")["motors"] == "holding"
