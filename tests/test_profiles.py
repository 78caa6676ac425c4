import pytest

from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput
from controllerd.shipped import shipped
from support import Bench, refused

TEXT = shipped("profile")["exoskeleton"].read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "max_torque_nm = 25",
            "max_torqe_nm = 25",
            "actuators.elbow: unknown key 'max_torqe_nm'; did",
        ),
        ("max_angle_deg = 130", "max_angle_rad = 2.2", "did you mean 'max_angle_deg'"),
        ("max_angle_deg = 130", "max_angle_deg = 2.2", "in degrees"),
        ("max_torque_nm = 25", 'max_torque_nm = "25 lbf"', "its unit"),
        ("max_torque_nm = 25", "max_torque_nm = nan", "finite"),
        ("max_torque_nm = 25", "", "actuators.elbow.max_torque_nm: is missing"),
        ('unit = "N"', 'unit = "kg"', "in 'kg', but it comes in 'N'"),
        ("[20, 450]", "[20, 1200]", "Nyquist limit at 1000 Hz"),
        ("[actuators.elbow]", "[actuators.elbo]", "did you mean 'elbow'"),
        ("[actuators.elbow]", '[actuators.elbow]\nkind = "sped"', "did you mean 'speed'"),
        ("gain = 1.0", "gian = 1.0", "modes.assist: unknown key 'gian'"),
        ("kp = 1.5", "kp = [1, 2, 3]", "one for each of: shoulder, elbow"),
        ("[modes.viscous]", "[modes.viscos]", "unknown law 'viscos'"),
        ('fallback_mode = "transparent"', 'fallback_mode = "assist"', "runs without EMG"),
        ('"brachialis",', '"biceps_long",', "differ from the rig's"),
        ("seed = 0", "sed = 0", "simulation.devices.sim: unknown key 'sed'"),
        ("version = 1", "version = 2", "upgrade controllerd"),
        ("[wearer]", "[wearer", "line 7"),
    ],
)
def test_a_flawed_profile_is_refused_with_the_place_to_mend(
    tmp_path, model_file, socket_path, old, new, message
):
    assert old in TEXT
    (tmp_path / "rig.toml").write_text(TEXT.replace(old, new))
    error = refused("run", tmp_path / "rig.toml", "--sim", "--model", model_file, "--duration", 0.1)
    assert message in error and error.count("\n") == 1
    assert not list(socket_path.parent.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["exoskeletn"], "did you mean 'exoskeleton'"),
        (["exoskeleton", "--sim", "--mode", "asist"], "did you mean 'assist'"),
        (["exoskeleton", "--sim", "--duration", "nan"], "not a number"),
        (["exoskeleton", "--set", "name.x=1"], "not a section"),
        (["exoskeleton", "--set", "name"], "KEY=VALUE"),
        (["exoskeleton", "--play", "trial.csv"], "must not move a real robot"),
        (["estimator"], "--model"),
    ],
)
def test_a_flawed_command_line_is_refused(arguments, message):
    assert message in refused("run", *arguments)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_saved_on_windows_is_the_same(tmp_path, encoding):
    (tmp_path / "rig.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_profile(str(tmp_path / "rig.toml")) == load_profile("exoskeleton")


def test_a_driver_in_the_wrong_unit_is_refused(model):
    with pytest.raises(BadInput, match=r"encoder\.shoulder comes in 'deg', where 'rad' is needed"):
        Bench(model, {"devices.rig.angle_unit": "deg"})


def test_a_device_with_no_time_out_must_be_acknowledged(model):
    changes = {"devices.rig.has_timeout": False}
    with pytest.raises(BadInput, match="acknowledge_no_timeout"):
        Bench(model, changes)
    bench = Bench(model, changes | {"devices.rig.acknowledge_no_timeout": True})
    assert bench.select("transparent").run(100).any()


@pytest.mark.parametrize("name", shipped("profile"))
def test_shipped_profiles_keep_lsl_on_this_machine(name):
    assert load_profile(name).lsl.scope == "machine"


def test_a_name_may_be_a_number():
    assert load_profile("paddle", {"lsl.source": 17}).lsl.source == "17"


@pytest.mark.parametrize("folder", [r"C:\Users\lab", r"D:\data"])
def test_a_windows_path_is_explained(tmp_path, folder):
    (tmp_path / "rig.toml").write_text(f'name = "rig"\n[recording]\nfolder = "{folder}"\n')
    with pytest.raises(BadInput, match="single quotes"):
        load_profile(str(tmp_path / "rig.toml"))
