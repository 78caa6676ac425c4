"""The profile: everything about a rig, checked before anything runs."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from controllerd import __version__
from controllerd.dsp.chain import Chain
from controllerd.dsp.kalman import Kalman
from controllerd.dsp.quality import Quality
from controllerd.errors import BadInput, listed, suggest
from controllerd.hal.corrections import Correction
from controllerd.hal.rig import Rig
from controllerd.myoprocessors.model import MAX_MUSCLES
from controllerd.safety.actuators import ActuatorLimits
from controllerd.safety.limits import JointLimits, SafetySettings
from controllerd.settings import Name, Settings

VERSION = 1
IDLE = "idle"
LENIENT = "lenient"
"""A context for validation, in which the sections need not agree."""

# A whole number will do, such as a participant's.
Key = Annotated[
    str,
    Field(pattern=r"^[\w-]{1,60}$"),
    BeforeValidator(lambda name: str(name) if type(name) is int else name),
]


class PluginSection(Settings):
    """Keys beyond those declared here are checked by the plugin's own settings model."""

    model_config = ConfigDict(extra="allow")

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class DeviceSection(PluginSection):
    driver: str
    acknowledge_no_timeout: bool = False
    corrections: dict[Name, Correction] = Field({}, description="Signs and zeros, by channel")

    @field_validator("corrections", mode="before")
    @classmethod
    def _channels_are_quoted(cls, corrections: Any) -> Any:
        for group, keys in corrections.items() if isinstance(corrections, dict) else ():
            for member, value in keys.items() if isinstance(keys, dict) else ():
                if isinstance(value, dict):
                    raise ValueError(f'quote the channel\'s name: corrections."{group}.{member}"')
        return corrections


class RobotSection(PluginSection):
    mechanism: str


class ModeSection(PluginSection):
    law: str | None = Field(None, description="By default, the law of the mode's name")
    like: str | None = Field(None, description="An earlier mode whose settings to start from")


class WearerSection(Settings):
    height_m: float = Field(1.75, ge=0.8, le=2.3)
    mass_kg: float = Field(70.0, ge=10, le=250)


class EmgSection(Settings):
    muscles: list[Name] = Field([], max_length=MAX_MUSCLES, description="By default, the model's")
    muscle_forces: list[Name] = Field([], description="To publish; by default, the model's")
    muscle_torques: list[Name] = Field([], description="Those that a virtual muscle may copy")
    max_age_ms: float = Field(100.0, gt=0, le=1000)
    fatigue_warning: float | None = Field(
        None, gt=0, lt=1, description="Warn when a median frequency has fallen by this share"
    )
    chain: Chain = Chain()
    quality: Quality = Quality()

    @model_validator(mode="after")
    def _muscles_differ(self) -> Self:
        if len(set(self.muscles)) < len(self.muscles):
            raise ValueError("a muscle is named twice in muscles; name each once")
        return self


FAST_SPIN_SHARE = 0.4
"""Of the period: the default spin above 2 kHz, where the usual one would leave too little."""


class LoopSection(Settings):
    rate_hz: float = Field(1000.0, ge=100, le=4000)
    spin_us: float = Field(250.0, ge=0, le=600, description="Wake this early, then spin")
    priority: int = Field(80, ge=0, le=99, description="SCHED_FIFO; 0 asks for nothing")
    cpu: int | None = Field(None, ge=0, lt=4096, description="By default, the last")

    @model_validator(mode="before")
    @classmethod
    def _spin_less_when_fast(cls, data: Any) -> Any:
        rate_hz = data.get("rate_hz") if isinstance(data, dict) else None
        if isinstance(rate_hz, (int, float)) and rate_hz > 2000:
            return {"spin_us": 1e6 / rate_hz * FAST_SPIN_SHARE} | data
        return data

    @model_validator(mode="after")
    def _spin_leaves_time(self) -> Self:
        if self.spin_us > 0.6e6 / self.rate_hz:
            raise ValueError("spin_us must stay within 60 % of the period; lower it")
        return self


class LslSection(Settings):
    scope: Literal["machine", "lab"] = "machine"
    source: Key | None = Field(None, description="In each source_id; by default the rig's name")
    publish_ms: float = Field(5.0, ge=1, le=200)


class SimulationSection(Settings):
    devices: dict[Key, DeviceSection] = Field(min_length=1)
    calibration_profile: str | None = Field(None, description="The rig to calibrate in, if another")
    demo_modes: list[str] = Field([], description="By default, all")


class CalibrationSection(Settings):
    myoprocessor: str = Field("nlmap", description='A kind, "auto", or "levels" for none')
    max_delay_ms: float = Field(150.0, ge=50, le=1000, description="Of the model that auto gives")
    options: dict[str, Any] = Field({}, description="For that kind")
    mode: str = Field("viscous", description="In which the wearer tracks targets")
    loads_kg: list[Annotated[float, Field(ge=0, le=10)]] = Field([0.0], min_length=1)


class WorkspaceSection(Settings):
    """Where protocols put their targets: joint angles, or for a handle, x and y."""

    min_deg: list[float] = []
    max_deg: list[float] = []
    min_m: list[float] = []
    max_m: list[float] = []

    @property
    def corners(self) -> tuple[list[float], list[float]]:
        """In SI units."""
        low, high = (list(map(math.radians, corner)) for corner in (self.min_deg, self.max_deg))
        return self.min_m or low, self.max_m or high

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        low, high = self.corners
        if not (len(low) == len(high) > 0 and all(map(float.__lt__, low, high))):
            raise ValueError("give min_deg and max_deg, or min_m and max_m, each min below its max")
        return self


class RecordingSection(Settings):
    folder: str = Field(".", description="For recordings that are given no name")


class LoopbackSection(Settings):
    """For `doctor --loopback` alone: a spare output, wired to one of the rig's sensors."""

    input: str
    amplitude: float = Field(description="Of each pulse, in the SI unit of the output")
    device: DeviceSection


class Profile(Settings):
    version: Literal[1] = 1
    name: Key
    loop: LoopSection = LoopSection()
    lsl: LslSection = LslSection()
    wearer: WearerSection = WearerSection()
    emg: EmgSection = EmgSection()
    joints: dict[Key, JointLimits] = {}
    kalman: Kalman = Kalman()
    actuators: dict[Key, ActuatorLimits] = {}
    robot: RobotSection | None = None
    safety: SafetySettings = SafetySettings()
    modes: dict[Key, ModeSection] = {}
    calibration: CalibrationSection = CalibrationSection()
    workspace: WorkspaceSection | None = None
    recording: RecordingSection = RecordingSection()
    devices: dict[Key, DeviceSection] = {}
    loopback: LoopbackSection | None = None
    simulation: SimulationSection | None = None

    @model_validator(mode="after")
    def _sections_agree(self, info: ValidationInfo) -> Self:
        if info.context != LENIENT:
            for _, problem in self.disagreements():
                raise ValueError(problem)
        return self

    def disagreements(self) -> Iterator[tuple[str, str]]:
        """Each with the section to mend."""
        for name, actuator in self.actuators.items():
            joint = name if actuator.joint is None else actuator.joint
            if joint is not False and joint not in self.joints:
                advice = suggest(joint, self.joints)
                yield "actuators", f"actuators.{name}: there is no joint {joint!r}; {advice}"
            elif name in self.joints and (joint, actuator.direction) != (name, 1):
                yield "actuators", f"actuators.{name}: named as a joint, it must drive that forward"
        for problem in self._safe_state_problems():
            yield "safety", f"safety.safe_state: {problem}"
        if self.modes and not self.actuators:
            yield "actuators", "[modes] need [actuators] to drive; add those, or remove the modes"
        if IDLE in self.modes:
            yield "modes", "modes.idle: every rig has this mode, and it takes no settings"

    def _safe_state_problems(self) -> Iterator[str]:
        if self.safety.safe_state is None:
            if self.actuators:
                yield "a rig with actuators must name its [safety.safe_state]"
            return
        action = self.safety.safe_state.action
        motors = {name for name, actuator in self.actuators.items() if actuator.kind == "torque"}
        motor_a_joint = motors == set(self.actuators) == set(self.joints)
        spools = all(actuator.kind == "speed" for actuator in self.actuators.values())
        if action == "release" and not spools:
            yield "'release' is for speed actuators; use another"
        if action in ("lower", "hold") and not motor_a_joint:
            bare = [f"[actuators.{joint}]" for joint in self.joints if joint not in self.actuators]
            mend = f"add {listed(bare)}" if bare and motors == set(self.actuators) else "use 'off'"
            yield f"{action!r} needs one torque actuator for each joint, under its name; {mend}"

    def rig(self, muscles: list[str]) -> Rig:
        joints = tuple(self.joints)
        actuators = joints if set(self.actuators) == set(joints) else tuple(self.actuators)
        ranges = tuple(
            (math.radians(joint.min_angle_deg), math.radians(joint.max_angle_deg))
            for joint in self.joints.values()
        )

        def drive(name: str) -> tuple[int, int]:
            motor = self.actuators[name]
            return -1 if motor.joint is False else joints.index(
                motor.joint or name
            ), motor.direction

        body, drives = (self.wearer.height_m, self.wearer.mass_kg), tuple(map(drive, actuators))
        return Rig(
            self.loop.rate_hz,
            tuple(muscles),
            joints,
            actuators,
            *body,
            ranges,
            drives,
            robot=self.robot.model_dump() if self.robot else {},
            max_commands=tuple(self.actuators[name].bounds.high for name in actuators),
            workspace=tuple(map(tuple, self.workspace.corners)) if self.workspace else (),
        )

    @property
    def origin(self) -> dict[str, str]:
        """What every stream's description begins with."""
        return {"version": __version__, "profile": self.name}

    @property
    def stand_in(self) -> SimulationSection:
        if self.simulation is None:
            raise BadInput(f"{self.name} has no simulated stand-in; add a [simulation] section")
        return self.simulation

    @property
    def demo_modes(self) -> list[str]:
        return self.stand_in.demo_modes or list(self.modes) or [IDLE]

    @property
    def corners(self) -> tuple[list[float], list[float]]:
        if self.workspace is None:
            raise BadInput(f"{self.name} does not say where targets may lie; add a [workspace]")
        return self.workspace.corners
