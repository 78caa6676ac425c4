"""A Hill model from an OpenSim model: as it is, or matched to a trial's columns."""

import fnmatch
from collections.abc import Sequence
from pathlib import Path

from controllerd.errors import BadInput, listed, suggest
from controllerd.myoprocessors import anatomy
from controllerd.myoprocessors.base import Problem
from controllerd.myoprocessors.hill.osim import open_osim
from controllerd.myoprocessors.hill.parameters import Parameters
from controllerd.myoprocessors.hill.scaling import UNSCALED, Scale
from controllerd.myoprocessors.model import Model, Muscle, Source
from controllerd.settings import validated


def import_osim(
    path: Path, coordinates: Sequence[str], muscles: Sequence[str] | None, scale: Scale = UNSCALED
) -> Model:
    """Uncalibrated, with linear activation. `muscles` may hold globs; by default, all that act."""
    source = open_osim(path)
    chosen = [
        m for item in muscles or ["*"] for m in fnmatch.filter(source.muscles, item) or [item]
    ]
    units = source.units(coordinates, list(dict.fromkeys(chosen)))
    if not units:
        raise BadInput(f"none of those muscles crosses {listed(coordinates)}; choose others")
    parameters = Parameters(
        dynamics="opensim",
        moments_about=list(range(len(coordinates))),
        units=[
            scale.unit(unit).model_copy(update={"channels": [n]}) for n, unit in enumerate(units)
        ],
    )
    model = {
        "kind": "hill",
        "chain": None,
        "muscles": [Muscle(name=unit.name) for unit in units],
        "angles": [Source(name=name) for name in coordinates],
        "torques": [Source(name=f"{name}_moment") for name in coordinates],
        "parameters": parameters.model_dump(),
    }
    return validated(Model, model)


def matched_osim(path: Path, problem: Problem) -> Parameters:
    source, names = open_osim(path), problem.names
    columns = [*problem.muscles, *problem.angles, *problem.torques]
    anatomy.check_map(names, [*source.muscles, *source.coordinates], columns)

    def coordinate_of(column: str) -> str:
        named = (column, column.removesuffix("_moment"))
        found = [c for c in source.coordinates if column in names.get(c, ())]
        found += [c for c in source.coordinates if anatomy.plain(c) in map(anatomy.plain, named)]
        if not found:
            advice = suggest(named[1], source.coordinates)
            raise BadInput(
                f"no coordinate goes with {column!r}; use --map COORDINATE=COLUMN, {advice}"
            )
        return found[0]

    coordinates = [coordinate_of(column) for column in problem.angles]
    moments = [coordinate_of(column) for column in problem.torques]
    if absent := set(moments) - set(coordinates):
        raise BadInput(f"a Hill model needs the angle {absent.pop()!r}; add it to --angle")

    channels: dict[str, list[int]] = {}
    for n, column in enumerate(problem.muscles):
        for muscle in _muscles_for(column, list(source.muscles)):
            channels.setdefault(muscle, []).append(n)
    channels |= {m: anatomy.mapped(m, names, problem.muscles) for m in names if m in source.muscles}
    for n, column in enumerate(problem.muscles):
        if not any(n in used for used in channels.values()):
            advice = suggest(column, source.muscles)
            raise BadInput(f"no muscle goes with {column!r}; use --map MUSCLE=COLUMN, {advice}")
    units = [
        unit.model_copy(update={"channels": channels[unit.name], "min_activation": 0.0})
        for unit in source.units(coordinates, [muscle for muscle in channels if channels[muscle]])
    ]
    if not units:
        raise BadInput(f"none of the muscles crosses {listed(coordinates)}; choose others")
    return Parameters(moments_about=[coordinates.index(moment) for moment in moments], units=units)


def _muscles_for(column: str, muscles: list[str]) -> list[str]:
    """The muscle of that name; or else, in an arm, those that the name covers."""
    if same := [muscle for muscle in muscles if anatomy.plain(muscle) == anatomy.plain(column)]:
        return same
    meant = {
        m for m in anatomy.muscles_in(column) if {"shoulder", "elbow"} & set(anatomy.MUSCLES[m][1])
    }
    return [muscle for muscle in muscles if meant & set(anatomy.muscles_in(muscle))]
