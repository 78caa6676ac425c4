"""The manual's reference pages keep up with the code."""

import re
import tomllib
from importlib.metadata import distribution
from typing import get_args

import pytest
from pydantic import BaseModel

import manual
from controllerd.config.profile import DeviceSection, Profile
from controllerd.config.profile_file import load_profile
from controllerd.hal.scaling import Scaled
from controllerd.mechanics.chain import chain_of
from manual import ROOT

PROFILES, LAWS, DRIVERS = "docs/profiles.md", "docs/laws.md", "docs/drivers.md"
PAGES = ["README.md"] + [
    str(page.relative_to(ROOT))
    for folder in ("docs", "examples")
    for page in sorted((ROOT / folder).rglob("*.md"))
]


def built_in(kind):
    """The settings of each plugin of our own, by its name."""
    entries = distribution("controllerd").entry_points.select(group=f"controllerd.{kind}")
    return {entry.name: entry.load().Settings for entry in entries}


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def fields_of(models):
    """Of several kinds, such as the actuators, the first one's default counts."""
    return {key: field for model in reversed(models) for key, field in model.model_fields.items()}


def tables(title, path, models):
    """The keys of a section and of those inside it, by the heading under which they belong."""
    found = {title: {}}
    for key, field in fields_of(models).items():
        inner = models_in(field.annotation)
        # Devices are explained once, though the simulation and the loopback have them too.
        if not inner or (inner == [DeviceSection] and path):
            found[title][key] = field
            continue
        name = f"{path}.{key}".lstrip(".")
        if getattr(field.annotation, "__origin__", None) is dict:
            name += ".CHANNEL" if key == "corrections" else ".NAME"
        found |= tables(f"[{name}]", name, inner)
    return found


def profile_tables():
    found = tables("The top level", "", [Profile])
    for name, settings in built_in("mechanisms").items():
        found |= tables(name, "robot", [settings])
    return found


def check_default(key, row, field):
    """Where the code has a plain default the table has that value, and else words for it."""
    assert (row["Default"] == "required") == field.is_required(), key
    if field.is_required() or field.default in (None, [], {}):
        return
    shown = tomllib.loads(f"value = {row['Default']}")["value"]
    assert field.default in (shown, [shown], tuple(shown) if isinstance(shown, list) else shown), (
        key
    )


def check_table(rows, fields):
    assert rows.keys() == fields.keys()
    for key, row in rows.items():
        assert row["Meaning"], key
        assert row["Unit"] or not re.search(r"_(s|ms|us|hz|m|kg|deg|nm|n|c|rad|m2)$", key), key
        check_default(key, row, fields[key])


@pytest.mark.parametrize(("title", "fields"), profile_tables().items(), ids=list(profile_tables()))
def test_each_key_of_a_profile_has_its_meaning_unit_and_default(title, fields):
    rows = manual.explained(PROFILES, manual.anchor(title))
    if title == "[emg.chain]":
        del rows["preset"]  # it stands for other keys, and is no field of its own
    check_table(rows, fields)


@pytest.mark.parametrize("law", built_in("laws"))
def test_each_setting_of_a_law_is_explained(law):
    check_table(manual.explained(LAWS, law), built_in("laws")[law].model_fields)


def test_each_symbol_of_a_setting_is_in_its_equation():
    for name, text in manual.sections(LAWS).items():
        equations = " ".join(re.findall(r"^    (.*)$", text, re.MULTILINE))
        for key, row in manual.explained(LAWS, name).items():
            if f"| `{key}` |" in text and row["Symbol"]:
                assert row["Symbol"] in re.findall(r"[\w′]+", equations), (name, key)


def keys_within(models):
    """With those of the tables inside them, but for a channel's, which all drivers share."""
    keys = set()
    for model in models:
        shared = {*Scaled.model_fields, "source"} if issubclass(model, Scaled) else set()
        keys |= model.model_fields.keys() - shared
        for field in model.model_fields.values():
            keys |= keys_within(models_in(field.annotation))
    return keys


@pytest.mark.parametrize("driver", sorted(built_in("drivers").keys() - {"sim"}))
def test_each_setting_of_a_driver_is_explained(driver):
    settings = built_in("drivers")[driver]
    rows = manual.explained(DRIVERS, driver)
    assert rows.keys() == keys_within([settings])
    for key, field in settings.model_fields.items():
        check_default(key, rows[key], field)


def test_each_key_of_a_channel_is_explained():
    assert manual.explained(DRIVERS, "a-channel").keys() == {*Scaled.model_fields, "source"}


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_somewhere(page):
    broken = []
    for link in manual.LINK.findall(manual.prose(page)):
        if re.match(r"\w+:", link):
            continue
        file, _, section = link.partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        if not target.exists() or (section and section not in manual.sections(target)):
            broken.append(link)
    assert not broken


def test_the_readme_leads_to_every_page():
    links = manual.LINK.findall(manual.prose("README.md"))
    assert {page for page in PAGES if page.startswith("docs/")} <= set(links)


def test_each_setting_of_the_simulator_is_mentioned():
    named = re.findall(r"`(\w+)`", manual.prose("docs/simulation.md"))
    assert keys_within([built_in("drivers")["sim"]]) <= set(named)


def test_the_two_descriptions_of_a_seated_knee_are_the_same_robot():
    texts = [text for _, text in manual.blocks(PROFILES) if text.startswith(("tilt_deg", "link_m"))]
    robots = [{"mechanism": "chain", "mass_kg": 2, **tomllib.loads(text)} for text in texts]
    first, second = (chain_of(load_profile("knee", {"robot": robot}).rig([])) for robot in robots)
    for part in ("geometry", "links", "bodies"):
        assert getattr(first, part) == pytest.approx(getattr(second, part))
