"""From a study's conditions to the protocols that they come to, and on to trials."""

import zlib
from dataclasses import replace
from typing import Any

from controllerd.config.profile import IDLE
from controllerd.config.profile_file import read_toml
from controllerd.errors import BadInput, in_section, listed, suggest
from controllerd.protocols.phases.base import Site, Trial
from controllerd.protocols.plan import VERSION, Plan, Protocol, load_protocol, make_plan
from controllerd.settings import validated
from controllerd.study.block import BlockPlan
from controllerd.study.design import Condition, Robot
from controllerd.study.folder import Study

PREPARATORY = ("rest", "break", "mvc", "markers")
"""Tasks that keep their own mode and keys in every condition."""
BREAK = "break-before"


def seed_of(*parts: object) -> int:
    return zlib.crc32(" ".join(map(str, parts)).encode())


def read_protocol(file: str) -> dict[str, Any]:
    """As it is written, once it is known to be sound."""
    load_protocol(file)
    return read_toml("protocol", file, VERSION, {})


def planned(
    name: str, protocol: dict[str, Any], site: Site, seed: int, robot: Robot = "powered"
) -> BlockPlan:
    block = BlockPlan(name=name, robot=robot, seed=seed, trials=0, protocol=protocol)
    return block.model_copy(update={"trials": len(_trials_of(block, site).trials)})


def plan_condition(study: Study, name: str, site: Site, seed: int, is_first: bool) -> BlockPlan:
    design, condition = study.design, study.design.conditions[name]
    with in_section(f"conditions.{name}"):
        protocol = read_protocol(study.file("protocol", str(condition.protocol or design.protocol)))
        if protocol.get("fit"):
            raise BadInput("its protocol fits a model; name that one as `calibration` instead")
        phases = _phases(protocol["phases"], condition)
        usual_rest_s = 0.0 if is_first else design.rest_s
        if rest_s := usual_rest_s if condition.rest_s is None else condition.rest_s:
            phases = {BREAK: {"task": "break", "duration_s": rest_s}} | phases
        if condition.robot != "powered":  # not even a pause or a question turns the motors on
            phases = {key: _unpowered(phase) for key, phase in phases.items()}
            protocol["safe_mode"] = IDLE
        block = planned(name, protocol | {"phases": phases}, site, seed, condition.robot)
    return block


def plan_of(block: BlockPlan, site: Site) -> Plan:
    plan = _trials_of(block, site)
    if len(plan.trials) != block.trials:
        raise BadInput(
            f"{block.name} began with {block.trials} trials, and would have {len(plan.trials)} "
            "on this rig; put the profile back as it was"
        )
    return plan


def _trials_of(block: BlockPlan, site: Site) -> Plan:
    plan = make_plan(validated(Protocol, block.protocol), site, block.seed)
    return replace(plan, trials=[part for trial in plan.trials for part in _parts(trial)])


def _parts(trial: Trial) -> list[Trial]:
    """Each question is a trial of its own, so that no interruption loses an answer."""
    if trial.task != "questions":
        return [trial]
    return [replace(trial, cues=[question]) for question in trial.cues]


def _phases(phases: dict[str, Any], condition: Condition) -> dict[str, Any]:
    chosen = {}
    for name in condition.phases or phases:
        if name not in phases:
            raise BadInput(f"the protocol has no phase {name!r}; {suggest(name, phases)}")
        is_fixed = phases[name]["task"] in PREPARATORY and not _is_all_preparatory(phases)
        chosen[name] = phases[name] if is_fixed else _changed(phases[name], condition)
    return chosen


def _is_all_preparatory(phases: dict[str, Any]) -> bool:
    return all(phase["task"] in PREPARATORY for phase in phases.values())


def _changed(phase: dict[str, Any], condition: Condition) -> dict[str, Any]:
    phase = phase | condition.task
    own = modes_of(phase)
    if condition.mode is None and len(own) > 1 and condition.robot == "powered":
        raise BadInput(f"its protocol has several modes; give `mode` one of: {listed(own)}")
    settings = phase.get("set", {})
    if condition.mode:
        phase["mode"] = condition.mode
        if own and condition.mode not in own:  # they were meant for another law
            settings = {}
    return phase | {"set": settings | condition.set if isinstance(settings, dict) else settings}


def _unpowered(phase: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in phase.items() if key not in ("set", "catch_mode")}
    return kept | {"mode": IDLE}


def modes_of(phase: dict[str, Any]) -> list[str]:
    modes = phase.get("mode", [])
    return [str(mode) for mode in modes] if isinstance(modes, list) else [str(modes)]
