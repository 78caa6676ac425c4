"""The Hill model against OpenSim, SciPy and closed forms."""

import subprocess
import sys

import numpy as np
import opensim
import pytest
from scipy import integrate, signal
from scipy.interpolate import NdBSpline

from against_opensim import errors_against_opensim
from arm_trials import elbow_trial
from controllerd.calibration.predict import run
from controllerd.myoprocessors.base import Shape
from controllerd.myoprocessors.hill import geometry
from controllerd.myoprocessors.hill.model import Hill
from controllerd.myoprocessors.hill.parameters import Axis, Geometry, Parameters, Unit
from controllerd.myoprocessors.model import load_model
from support import cli_json, refused, write_csv


def one_muscle(dynamics="first-order", **unit):
    """Its length is 0.3 m less the angle, so torque equals force. The fibre is best at 0."""
    line = Geometry(
        kind="polynomial",
        axes=[Axis(angle=0, low_rad=-1, high_rad=1, size=2)],
        coefficients=[0.3, -1.0],
    )
    muscle = Unit(
        name="m", channels=[0], force_n=1, fibre_m=0.1, slack_m=0.2, geometry=line, **unit
    )
    return Hill(
        Parameters(dynamics=dynamics, moments_about=[0], units=[muscle]), Shape(1, 1, 1), 1000
    )


def force(model, drive, shortening_m=0.0):
    drive, angle = np.broadcast_arrays(drive, shortening_m)
    return run(model, drive[:, None] * 1.0, angle[:, None] * 1.0, 1)[:, 0]


TIME = np.arange(600) / 1000
PULSE = np.interp(TIME, [0.05, 0.06, 0.25, 0.26], [0, 0.8, 0.8, 0])


@pytest.mark.parametrize("dynamics", ["first-order", "opensim"])
def test_first_order_activation_equals_its_differential_equation(dynamics):
    def slope(t, a):
        u, scale = np.interp(t, TIME, PULSE), 0.5 + 1.5 * a if dynamics == "opensim" else 1
        return (u - a) / (0.01 * scale if u > a else 0.04 / scale)

    expected = integrate.solve_ivp(slope, (0, 0.6), [0], t_eval=TIME, max_step=2e-4).y[0]
    np.testing.assert_allclose(force(one_muscle(dynamics), PULSE), expected, atol=5e-3)


@pytest.mark.parametrize(
    ("dynamics", "lags"), [("critically-damped", [0.04, 0.04]), ("recursive", [0.02, 0.05])]
)
def test_second_order_activation_equals_its_transfer_function(dynamics, lags):
    found = force(one_muscle(dynamics, time_constants_s=lags, delay_s=0.0305), PULSE)
    late = np.interp(TIME - 0.0305, TIME, PULSE)
    np.testing.assert_allclose(
        found, signal.lsim(([1], np.polymul([lags[0], 1], [lags[1], 1])), late, TIME)[1], atol=2e-4
    )


@pytest.mark.parametrize("speed", [-0.3, 0.0, 0.3])
def test_a_rigid_tendon_gives_the_textbook_force(speed):
    along, width = 0.13, 0.1 * np.sin(np.radians(20))
    shortening = 0.1 - along - speed * (TIME[:200] - TIME[199])
    found = force(one_muscle(pennation_deg=20), np.full(200, 0.5), shortening)[-1]
    length = np.hypot(along, width) / 0.1
    cosine = along / (0.1 * length)
    v = speed * cosine
    f_v = (1 + v) / (1 - v / 0.25) if v < 0 else (10 * v * 1.4 + 0.4) / (10 * v + 0.4)
    passive = np.expm1(5 * (length - 1) / 0.6) / np.expm1(5)
    assert found == pytest.approx(
        (0.5 * np.exp(-((length - 1) ** 2) / 0.45) * f_v + passive) * cosine, rel=1e-3
    )


def test_an_elastic_tendon_stretches_four_per_cent_at_full_force_and_slows_its_rise():
    held = force(one_muscle(elastic=True), np.ones(50), -0.04 * 0.2)
    np.testing.assert_allclose(held, 1, atol=1e-3)
    rigid, elastic = (force(one_muscle(elastic=e), PULSE) for e in (False, True))
    assert elastic[80] < 0.8 * rigid[80] and elastic[250] == pytest.approx(rigid[250], rel=0.05)


@pytest.mark.parametrize("kind", ["spline", "polynomial"])
@pytest.mark.parametrize("sizes", [(7,), (5, 4), (4, 6, 5), (5, 4, 6, 7)])
def test_geometry_and_its_moment_arms_equal_scipys(kind, sizes):
    rng = np.random.default_rng(0)
    table, poses = rng.normal(size=sizes), rng.uniform(-1, 2, (20, len(sizes)))
    axes = [Axis(angle=n, low_rad=-1, high_rad=2, size=size) for n, size in enumerate(sizes)]
    found = np.zeros((20, 1, len(sizes) + 1))
    geometry.measure_along(
        *geometry.pack(
            [
                Unit(
                    name="m",
                    channels=[0],
                    force_n=1,
                    fibre_m=1,
                    slack_m=1,
                    geometry=Geometry(kind=kind, axes=axes, coefficients=table.ravel().tolist()),
                )
            ]
        ),
        poses,
        found,
    )

    def length(q):
        if kind == "spline":
            return NdBSpline(
                tuple(-1 + 3 * np.arange(-3, n + 1) / (n - 3) for n in sizes), table, 3
            )(q)
        return sum(table[powers] * np.prod(q**powers, axis=1) for powers in np.ndindex(sizes))

    arms = [(length(poses - d) - length(poses + d)) / 2e-6 for d in 1e-6 * np.eye(len(sizes))]
    np.testing.assert_allclose(
        found[:, 0], np.column_stack([*arms, length(poses)]), rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize(
    ("osim", "coordinates"),
    [
        ("arm26/arm26.osim", "r_shoulder_elev,r_elbow_flex"),
        ("gait/gait2392.osim", "knee_angle_r,ankle_angle_r"),
    ],
)
def test_an_imported_model_equals_opensim_off_the_grid(data, tmp_path, osim, coordinates):
    cli_json("import-osim", data / osim, "--coordinates", coordinates, "-o", tmp_path / "m")
    arms, torque = errors_against_opensim(data / osim, tmp_path / "m")
    assert arms < 1e-3 and np.sqrt(np.mean(torque**2)) < 0.01


@pytest.fixture
def finger(tmp_path):
    """Two coupled hinges, crossed by a Millard muscle that wraps around the first."""
    model, parent = opensim.Model(), None
    for name in ("base", "tip"):
        body = opensim.Body(name, 1, opensim.Vec3(0), opensim.Inertia(1, 1, 1))
        zero = opensim.Vec3(0)
        joint = opensim.PinJoint(
            name + "_pin",
            parent or model.getGround(),
            opensim.Vec3(0.1 * bool(parent), 0, 0),
            zero,
            body,
            zero,
            zero,
        )
        joint.updCoordinate().setName(name + "_angle")
        joint.updCoordinate().setRangeMin(-0.9)
        joint.updCoordinate().setRangeMax(0.5)
        model.addBody(body)
        model.addJoint(joint)
        parent = body
    coupler, leaders = opensim.CoordinateCouplerConstraint(), opensim.ArrayStr()
    leaders.append("base_angle")
    coupler.setIndependentCoordinateNames(leaders)
    coupler.setDependentCoordinateName("tip_angle")
    coupler.setFunction(opensim.LinearFunction(0.3, 0))
    model.addConstraint(coupler)
    pulley = opensim.WrapCylinder()
    pulley.setName("pulley")
    pulley.set_radius(0.03)
    pulley.set_length(1)
    pulley.set_quadrant("+y")
    model.getGround().addWrapObject(pulley)
    muscle = opensim.Millard2012EquilibriumMuscle("flexor", 300, 0.1, 0.2, 0.2)
    muscle.addNewPathPoint("origin", model.getGround(), opensim.Vec3(-0.15, 0.02, 0))
    muscle.addNewPathPoint("insertion", parent, opensim.Vec3(0.05, 0.02, 0))
    muscle.updGeometryPath().addPathWrap(pulley)
    model.addForce(muscle)
    model.finalizeConnections()
    model.printToXML(str(tmp_path / "finger.osim"))
    return tmp_path / "finger.osim"


def test_millard_curves_wrapping_and_coupled_coordinates_are_kept(finger, tmp_path):
    cli_json("import-osim", finger, "--coordinates", "base_angle", "-o", tmp_path / "m")
    arms, torque = errors_against_opensim(finger, tmp_path / "m")
    assert arms < 1e-3 and np.sqrt(np.mean(torque**2)) < 0.01
    for coordinates, message in ("tip_angle", "follows base_angle"), ("base", "choose from"):
        assert message in refused(
            "import-osim", finger, "--coordinates", coordinates, "-o", tmp_path / "m"
        )


def test_an_imported_model_runs_without_opensim(finger, tmp_path):
    cli_json("import-osim", finger, "--coordinates", "base_angle", "-o", tmp_path / "m")
    write_csv(tmp_path / "a.csv", time=[0, 1], flexor=[1, 1], base_angle=[-0.3, -0.3])
    script = "import sys; sys.modules['opensim'] = None; from controllerd.cli import main; main()"
    subprocess.run(
        [sys.executable, "-c", script, "predict", "m", "a.csv", "-o", "out.csv"],
        cwd=tmp_path,
        check=True,
    )
    assert (
        np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)["base_angle_moment"].min()
        > 5
    )


def test_channels_find_their_muscles_by_name_or_by_map(data, tmp_path):
    arguments = (
        "calibrate",
        "hill",
        elbow_trial(tmp_path / "a.csv"),
        "--emg",
        "biceps,triceps",
        "--envelope",
    )
    arguments += (
        "--torque",
        "elbow_moment",
        "--angle",
        "elbow",
        "--osim",
        data / "arm26" / "arm26.osim",
        "-o",
        tmp_path / "m",
    )
    assert "--map COORDINATE=COLUMN" in refused(*arguments)
    result = cli_json(*arguments, "--map", "r_elbow_flex=elbow+elbow_moment", "--map", "BRA=biceps")
    channels = {
        unit["name"]: unit["channels"] for unit in load_model(tmp_path / "m").parameters["units"]
    }
    assert channels == {
        "BIClong": [0],
        "BICshort": [0],
        "BRA": [0],
        "TRIlong": [1],
        "TRIlat": [1],
        "TRImed": [1],
    }
    assert result["scores"]["torques"]["elbow_moment"]["nrmse"] < 0.05


def test_a_scaled_model_agrees_with_the_one_that_opensim_scales(data, tmp_path):
    source, factor = data / "arm26" / "arm26.osim", 1.53 / 1.8
    reference, scales = opensim.Model(str(source)), opensim.ScaleSet()
    for body in reference.getBodySet():
        scale = opensim.Scale()
        scale.setSegmentName(body.getName())
        scale.setScaleFactors(opensim.Vec3(factor))
        scale.setApply(True)
        scales.cloneAndAppend(scale)
    reference.scale(reference.initSystem(), scales, True)
    for muscle in reference.getMuscles():  # OpenSim leaves strength to its user
        muscle.setMaxIsometricForce(muscle.getMaxIsometricForce() * (50 / 75) / factor)
    reference.printToXML(str(scaled := tmp_path / "scaled.osim"))

    chosen = ("--coordinates", "r_elbow_flex", "--muscles", "BICshort,TRIlat,BRA")
    size = ("--height-m", 1.53, "--mass-kg", 50)
    cli_json("import-osim", source, *chosen, *size, "-o", tmp_path / "m")
    arms_m, torques = errors_against_opensim(scaled, tmp_path / "m", poses=20)
    assert arms_m < 5e-4 and torques.max() < 0.03
    assert "both" in refused("import-osim", source, *chosen, *size[:2], "-o", tmp_path / "m")
