"""MyoSuite's elbow, strapped to a one-joint robot, as a driver for `exoskeleton-elbow`.

MuJoCo does all the physics, and nothing here comes from the product's simulator, so this plant can
judge the controller. Angles are zero with the forearm hanging, and grow with flexion.
"""

import math
import os
from array import array
from collections import deque
from types import SimpleNamespace
from typing import Literal

os.environ.setdefault("MUJOCO_GL", "disable")  # read on import; nothing is drawn

import mujoco
import myo_sim
import numpy as np
from pydantic import Field

from controllerd import hal

STEP_S = 0.001
SUBSTEPS = 2

# A driver is not shown the profile's [robot], so these repeat it.
ROBOT = {
    "mass_kg": 1.65,
    "com_m": 0.115,
    "inertia_kg_m2": 0.01,
    "rotor_inertia_kg_m2": 0.05,
    "friction_nm": 0.6,
    "viscous_friction_nm_s_rad": 0.25,
}
CUFF_M = 0.2555
HAND_M = 0.32
STOP_MARGIN_RAD = math.radians(3)
MOTOR_LAG_S = 0.003
MOTOR_TIMEOUT_S = 0.1
ENCODER_STEP_DEG = 360 / 2**16
FORCE_NOISE_N = 0.1
GRASP_S = 0.2

EMG_PER_STEP = 2
EMG_FULL_V = 5e-4
EMG_REST_V = 5e-6
EMG_RANGE_V = 2.5e-3
# The model has three triceps heads, then three flexors. It has no brachioradialis, so that
# electrode shows the biceps' excitation.
EXTENSORS = slice(0, 3)
FLEXORS = slice(3, 6)
ELECTRODES = {
    "triceps_long": "TRIlong",
    "triceps_lateral": "TRIlat",
    "triceps_medial": "TRImed",
    "brachialis": "BRA",
    "brachioradialis": "BICshort",
}

TRUTH = (
    "time_s",
    "angle_deg",  # the wearer's elbow, as is the speed
    "speed_deg_s",
    "link_deg",
    "cuff_n",  # what the arm applies to the robot; positive flexes it
    "target_deg",  # NaN while the wearer is limp
    "muscle_nm",  # active: without the muscles' passive stretch
    "work_j",  # the positive work of `muscle_nm` so far
    "motor_nm",
    "enabled",
)


class Lie(hal.Settings):
    """One channel that goes wrong, and keeps sending."""

    channel: Literal["encoder.elbow", "force.x", "command.elbow"]
    kind: Literal["dead", "stuck", "drifting", "reversed"]
    from_s: float = 0.0
    rate_per_s: float = Field(3.0, description="Of a drift, in degrees, N or N·m")
    mirror_deg: float | None = Field(None, description="Of an encoder; by default its start")


class ElbowSettings(hal.Settings):
    """Times count from the first `read`."""

    seed: int = 0
    mass_factor: float = Field(1.0, gt=0)
    inertia_factor: float = Field(1.0, gt=0, description="On the link's and the rotor's")
    friction_factor: float = Field(1.0, ge=0, description="On the dry and the viscous")
    # The upper bounds keep MuJoCo's explicit step stable.
    cuff_n_m: float = Field(5000.0, gt=0, le=200_000)
    cuff_n_s_m: float = Field(100.0, ge=0, le=600)
    series_nm_rad: float | None = Field(None, gt=0, le=10_000, description="None is rigid")
    series_nm_s_rad: float = Field(0.1, ge=0, le=10)
    encoder_side: Literal["motor", "link"] = "motor"
    delay_ms: int = Field(0, ge=0)
    start_deg: float = Field(30.0, ge=5, le=130, description="A limp arm rests near 30°")
    load_kg: float = Field(0.0, ge=0)
    load_from_s: float = -GRASP_S
    load_until_s: float | None = None
    wearer: Literal["limp", "stiff", "spastic", "tracking", "none"] = "tracking"
    limp_from_s: float = Field(0.0, description="A limp wearer holds the start pose until then")
    curl_deg: float = Field(70.0, description="From the start pose; 0 holds that pose")
    curl_period_s: float = Field(3.0, gt=0)
    curl_from_s: float = 1.5
    tremor_nm: float = Field(0.0, ge=0, description="Amplitude, at 5.5 Hz")
    burst_at_s: float | None = Field(None, description="A step in the flexors' excitation")
    burst_ms: float = Field(50.0, gt=0)
    burst_excitation: float = Field(1.0, gt=0, le=1)
    lie: Lie | None = None

    @property
    def cuff(self):
        """Its stiffness and damping. With nobody in the rig, the arm lies limp beside it."""
        return (0.0, 0.0) if self.wearer == "none" else (self.cuff_n_m, self.cuff_n_s_m)


def build(settings, range_rad):
    """The packaged arm, with the robot and a load added."""
    path = myo_sim.MODELS_DIR / "legacy/elbow/myoelbow_1dof6muscles.xml"
    spec = mujoco.MjSpec.from_file(str(path))
    spec.option.timestep = STEP_S / SUBSTEPS
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
    # The bones' meshes are only for show, and take most of the time to load.
    bones = [geom for geom in spec.geoms if geom.type == mujoco.mjtGeom.mjGEOM_MESH]
    for element in [*bones, *spec.meshes]:
        spec.delete(element)

    forearm = spec.body("r_ulna_radius_hand")
    forearm.add_body(name="load", ipos=[0, -HAND_M, 0], mass=0.001, explicitinertial=True)

    # The robot's frame has z along the elbow's axis, which is a little askew, and y up the forearm.
    z = spec.joint("r_elbow_flex").axis.copy()
    z /= np.linalg.norm(z)
    x = np.cross([0, 1, 0], z)
    x /= np.linalg.norm(x)
    turn = np.zeros(4)
    mujoco.mju_mat2Quat(turn, np.column_stack([x, np.cross(z, x), z]).ravel())

    def add_hinged(name, mass, com, inertia):
        body = spec.body("r_humerus").add_body(name=name, pos=forearm.pos, quat=turn)
        body.explicitinertial = True
        body.mass = mass
        body.ipos = [0, -com, 0]
        body.inertia = [inertia] * 3
        return body.add_joint(name=name, axis=[0, 0, 1], limited=False)

    def add_spring(name, first, second, lever, stiffness, damping):
        spring = spec.add_tendon(name=name, stiffness=stiffness, damping=damping)
        spring.springlength = [0, 0]
        spring.wrap_joint(first, lever)
        spring.wrap_joint(second, -lever)

    link = add_hinged(
        "link",
        ROBOT["mass_kg"] * settings.mass_factor,
        ROBOT["com_m"],
        ROBOT["inertia_kg_m2"] * settings.inertia_factor,
    )
    link.limited = True
    link.range = [range_rad[0] - STOP_MARGIN_RAD, range_rad[1] + STOP_MARGIN_RAD]
    link.solref_limit = [0.004, 1]
    add_spring("cuff", "r_elbow_flex", "link", CUFF_M, *settings.cuff)

    rotor = link
    if settings.series_nm_rad:
        rotor = add_hinged("rotor", 0.001, 0.0, 0.001)  # the least that the model allows
        add_spring("series", "rotor", "link", 1, settings.series_nm_rad, settings.series_nm_s_rad)
    rotor.armature = ROBOT["rotor_inertia_kg_m2"] * settings.inertia_factor
    rotor.damping[0] = ROBOT["viscous_friction_nm_s_rad"] * settings.friction_factor
    rotor.frictionloss = ROBOT["friction_nm"] * settings.friction_factor
    # By default MuJoCo's dry friction is soft, and creeps.
    rotor.solref_friction = [STEP_S, 1]
    rotor.solimp_friction = [0.9999, 0.9999, 0.001, 0.5, 2]

    motor = spec.add_actuator(name="motor", target=rotor.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
    motor.dyntype = mujoco.mjtDyn.mjDYN_FILTEREXACT
    motor.dynprm[0] = MOTOR_LAG_S
    return spec.compile()


class Wearer:
    """Excites the muscles: feed-forward from knowing their own arm, and delayed feedback.

    They know the load, but nothing of the robot. Only the feedback adapts to that.
    """

    DELAY_S = 0.04
    KP_NM_RAD = 12.0
    KD_NM_S_RAD = 0.8
    KI_NM_RAD_S = 25.0
    MAX_INTEGRAL_NM = 10.0
    INERTIA_KG_M2 = 0.08
    VISCOSITY_NM_S_RAD = 0.5
    TONE_NM = 0.2
    STIFF_TONE_NM = 8.0
    STIFF_GAIN = 2.0
    REFLEX_FROM_RAD_S = 0.5
    REFLEX_NM_S_RAD = 3.0
    TREMOR_HZ = 5.5

    def __init__(self, settings, model):
        self.settings = settings
        self.start = math.radians(settings.start_deg)
        self.target = self.start
        self.integral = 0.0
        steps = round(self.DELAY_S / STEP_S)
        self.felt = deque([(0.0, 0.0)] * steps)
        data = mujoco.MjData(model)
        self.table = [self._measure(model, data, degrees) for degrees in range(131)]

    @staticmethod
    def _measure(model, data, degrees):
        """The arm's torques at rest in one pose."""

        def torque_of(muscles):
            data.act[:] = 0
            data.act[muscles] = 1
            mujoco.mj_forward(model, data)
            return float(data.qfrc_actuator[0])

        data.qpos[:] = math.radians(degrees)
        passive = torque_of([])
        return SimpleNamespace(
            passive=passive,
            flexors=torque_of(FLEXORS) - passive,
            extensors=passive - torque_of(EXTENSORS),
            weight=float(data.qfrc_bias[0]),
        )

    def arm_at(self, angle):
        """To the nearest degree."""
        return self.table[min(max(round(math.degrees(angle)), 0), len(self.table) - 1)]

    def excitations(self, time, angle, speed, load_kg):
        """Of the flexors and of the extensors."""
        settings = self.settings
        torque = 0.0
        tone = 0.0
        if settings.wearer in ("limp", "none") and time >= settings.limp_from_s:
            self.target = math.nan
        else:
            torque = self._intended(time, angle, speed, load_kg)
            tone = self.STIFF_TONE_NM if settings.wearer == "stiff" else self.TONE_NM
        flexing = tone + max(torque, 0.0)
        extending = tone + max(-torque, 0.0)

        if settings.wearer == "spastic":  # whichever side is stretched fast pulls back
            _, felt_speed = self.felt[0]
            flexing += self.REFLEX_NM_S_RAD * max(0.0, -felt_speed - self.REFLEX_FROM_RAD_S)
            extending += self.REFLEX_NM_S_RAD * max(0.0, felt_speed - self.REFLEX_FROM_RAD_S)
        tremor = settings.tremor_nm * math.sin(math.tau * self.TREMOR_HZ * time)
        flexing += max(tremor, 0.0)
        extending += max(-tremor, 0.0)

        burst_at = settings.burst_at_s
        if burst_at is not None and 0 <= time - burst_at < settings.burst_ms / 1000:
            return settings.burst_excitation, 0.0
        arm = self.arm_at(angle)
        return min(flexing / arm.flexors, 1.0), min(extending / arm.extensors, 1.0)

    def _intended(self, time, angle, speed, load_kg):
        self.target, target_speed, target_acceleration = self._curl(time)
        arm = self.arm_at(self.target)
        ahead = arm.weight - arm.passive + load_kg * 9.81 * HAND_M * math.sin(self.target)
        ahead += (self.INERTIA_KG_M2 + load_kg * HAND_M**2) * target_acceleration
        ahead += self.VISCOSITY_NM_S_RAD * target_speed

        self.felt.append((self.target - angle, speed))
        error, felt_speed = self.felt.popleft()
        _, wanted_speed, _ = self._curl(time - self.DELAY_S)
        self.integral += self.KI_NM_RAD_S * error * STEP_S
        self.integral = min(max(self.integral, -self.MAX_INTEGRAL_NM), self.MAX_INTEGRAL_NM)
        feedback = self.KP_NM_RAD * error + self.KD_NM_S_RAD * (wanted_speed - felt_speed)
        if self.settings.wearer == "stiff":
            feedback *= self.STIFF_GAIN
        return ahead + feedback + self.integral

    def _curl(self, time):
        """The target's angle, speed and acceleration."""
        settings = self.settings
        if time < settings.curl_from_s or settings.wearer == "limp":
            return self.start, 0.0, 0.0
        half = math.radians(settings.curl_deg) / 2
        rate = math.tau / settings.curl_period_s
        phase = rate * (time - settings.curl_from_s)
        angle = self.start + half * (1 - math.cos(phase))
        return angle, half * rate * math.sin(phase), half * rate**2 * math.cos(phase)


def emg_carrier(random, channels):
    """Noise of unit RMS, mostly between 30 and 200 Hz, that repeats after half a minute."""
    samples = 2**16
    hz = np.fft.rfftfreq(samples, STEP_S / EMG_PER_STEP)
    # Shwedyk's spectrum of surface EMG.
    gain = hz / np.sqrt(hz**2 + 60**2) / (hz**2 + 120**2)
    white = random.standard_normal((channels, samples))
    noise = np.fft.irfft(np.fft.rfft(white) * gain)
    return (noise / noise.std()).T.copy()


class MyoElbow(hal.Driver):
    """The rig's sensors and motor. `truth()` tells what really happened."""

    Settings = ElbowSettings
    stops_by_itself = True

    def __init__(self, settings, rig):
        if rig.joints != ("elbow",) or not set(rig.muscles) <= ELECTRODES.keys():
            raise hal.BadInput("this plant is one elbow; use the profile exoskeleton-elbow")
        sensors = [("encoder.elbow", "rad"), ("force.x", "N"), ("force.z", "N")]
        electrodes = [hal.Channel(f"emg.{muscle}", "V") for muscle in rig.muscles]
        self.streams = [
            hal.Stream("robot", [hal.Channel(*sensor) for sensor in sensors], 1 / STEP_S),
            hal.Stream("emg", electrodes, EMG_PER_STEP / STEP_S),
        ]
        self.outputs = [hal.Channel("command.elbow", "N.m")]

        self.settings = settings
        self.model = build(settings, rig.ranges_rad[0])
        self.data = mujoco.MjData(self.model)
        self.wearer = Wearer(settings, self.model)
        self._link = self.model.joint("link").id
        self._encoded = self._link
        if settings.series_nm_rad and settings.encoder_side == "motor":
            self._encoded = self.model.joint("rotor").id
        self._load = self.model.body("load").mass
        self._cuff = self.model.tendon("cuff").id
        self._motor = self.model.actuator("motor").id
        self._sources = np.array([self.model.actuator(ELECTRODES[m]).id for m in rig.muscles])
        self._random = np.random.default_rng(settings.seed)
        self._carrier = emg_carrier(self._random, len(rig.muscles))

        self._steps = 0
        self._origin = None
        self._command = 0.0
        self._enabled_until = -math.inf
        self._in_transit = deque([0.0] * settings.delay_ms)
        self._stuck_at = None
        self._work = 0.0
        self._history = array("d")
        self._unsent = []

        self.data.qpos[:] = self.wearer.start
        mujoco.mj_step1(self.model, self.data)

    def open(self):
        self._origin = None  # the plant waits while nobody is connected

    def read(self, now):
        if self._origin is None:
            self._origin = now - (self._steps + 1) * STEP_S
        self._advance(now)
        robot, emg = self.streams
        for stamp, sensed, volts in self._unsent:
            robot.push_stamped([*sensed, stamp])
            emg.push(volts, stamp)
        self._unsent.clear()

    def write(self, now, command, enabled):
        self._command = float(command[0])
        self._enabled_until = self._steps * STEP_S + MOTOR_TIMEOUT_S if enabled else -math.inf

    def between_ticks(self, next_tick):
        if self._origin is not None:
            self._advance(next_tick)

    def close(self):
        self._enabled_until = -math.inf

    def truth(self):
        """An array for each of `TRUTH`, with a value for each millisecond so far."""
        columns = np.array(self._history).reshape(-1, len(TRUTH)).T
        truth = SimpleNamespace(**dict(zip(TRUTH, columns, strict=True)))
        truth.enabled = truth.enabled.astype(bool)
        return truth

    def _advance(self, until):
        due = math.floor((until - self._origin) / STEP_S + 0.01)  # rounding must not lose a step
        while self._steps < due:
            self._step()

    def _step(self):
        model, data, settings = self.model, self.data, self.settings
        time = self._steps * STEP_S
        load_kg = self._load_at(time)
        self._load[0] = max(load_kg, 0.001)
        angle = data.qpos.item(0)
        flexing, extending = self.wearer.excitations(time, angle, data.qvel.item(0), load_kg)
        data.ctrl[FLEXORS] = flexing
        data.ctrl[EXTENSORS] = extending

        # Turning the outputs off cuts the power, so it also ends a lie of the motor's.
        enabled = time < self._enabled_until
        torque = self._told("command.elbow", self._command, time)
        self._in_transit.append(torque if enabled else 0.0)
        data.ctrl[self._motor] = self._in_transit.popleft()

        # In this order, the springs' lengths and speeds are those of the new state.
        for _ in range(SUBSTEPS):
            mujoco.mj_step2(model, data)
            mujoco.mj_step1(model, data)
        self._steps += 1
        if not math.isclose(data.time, self._steps * STEP_S, rel_tol=1e-6):
            raise hal.DeviceError("MuJoCo diverged and started over; soften the springs")

        angle = data.qpos.item(0)
        speed = data.qvel.item(0)
        stiffness, damping = settings.cuff
        cuff = stiffness * data.ten_length.item(self._cuff)
        cuff += damping * data.ten_velocity.item(self._cuff)
        muscle = data.qfrc_actuator.item(0) - self.wearer.arm_at(angle).passive
        self._work += max(muscle * speed, 0.0) * STEP_S
        self._history.extend(
            (
                time,
                math.degrees(angle),
                math.degrees(speed),
                math.degrees(data.qpos.item(self._link)),
                cuff,
                math.degrees(self.wearer.target),
                muscle,
                self._work,
                data.actuator_force.item(self._motor),
                enabled,
            )
        )
        stamp = self._origin + self._steps * STEP_S
        self._unsent.append((stamp, self._sensed(time, cuff), self._emg()))

    def _load_at(self, time):
        """The hand takes the load, and gives it up, over `GRASP_S`."""
        held_s = time - self.settings.load_from_s
        if self.settings.load_until_s is not None:
            held_s = min(held_s, self.settings.load_until_s + GRASP_S - time)
        return self.settings.load_kg * min(max(held_s / GRASP_S, 0.0), 1.0)

    def _sensed(self, time, cuff):
        degrees = math.degrees(self.data.qpos.item(self._encoded))
        degrees = self._told("encoder.elbow", degrees, time, mirror=self.settings.start_deg)
        across = self._told("force.x", cuff + self._random.normal(0, FORCE_NOISE_N), time)
        along = self._random.normal(0, FORCE_NOISE_N)  # coaxial joints load nothing along the arm
        counts = round(degrees / ENCODER_STEP_DEG)
        return math.radians(counts * ENCODER_STEP_DEG), across, along

    def _emg(self):
        first = self._steps * EMG_PER_STEP % len(self._carrier)
        carrier = self._carrier[first : first + EMG_PER_STEP]
        volts = carrier * (EMG_FULL_V * self.data.ctrl[self._sources])
        volts += self._random.normal(0, EMG_REST_V, volts.shape)
        return volts.clip(-EMG_RANGE_V, EMG_RANGE_V)

    def _told(self, channel, value, time, mirror=0.0):
        """What becomes of a true value on its way through a channel."""
        lie = self.settings.lie
        if lie is None or lie.channel != channel or time < lie.from_s:
            return value
        if lie.kind == "dead":
            return 0.0
        if lie.kind == "drifting":
            return value + lie.rate_per_s * (time - lie.from_s)
        if lie.kind == "reversed":
            return 2 * (mirror if lie.mirror_deg is None else lie.mirror_deg) - value
        if self._stuck_at is None:
            self._stuck_at = value
        return self._stuck_at
