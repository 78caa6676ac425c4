"""The comparers notice each way to break a promise, and let optional additions pass."""

import abc

import click
import numpy as np
import pytest

from released.comparers import (
    changed_command,
    changed_object,
    changed_shape,
    changed_values,
    checksum,
)


def test_a_checksum_sees_the_last_bit_and_the_order():
    samples = ([1.0, 2.0], [2.0, 1.0], [1.0, np.nextafter(2, 3)])
    assert len({checksum(each) for each in samples}) == 3


def test_values_may_only_gain_keys():
    then = {"a": [{"b": 1}]}
    assert changed_values(then, {"a": [{"b": 1, "new": 2}], "new": 3}) == []
    assert changed_values(then, {"a": [{"b": 2}]}) == ["/a/0/b was 1, and is 2"]
    for now in ({}, None, {"a": []}, {"a": [{}]}, {"a": [{"b": 1}, {"b": 1}]}):
        assert changed_values(then, now), now


def test_a_shape_holds_keys_and_types():
    shape = {"ok": True, "fault": {}, "dropped": {"events": "number"}}
    reply = {"ok": True, "fault": None, "dropped": {"events": 0.5}, "new": 1}
    assert changed_shape(shape, reply) == []
    assert changed_shape(shape | {"mode": {}}, reply) == ["/mode is gone"]
    assert changed_shape(shape, reply | {"ok": False})
    for dropped in (3, {}, {"events": "0"}, {"events": True}, {"events": None}):
        assert changed_shape(shape, reply | {"dropped": dropped}), dropped


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"new": click.Option(["--new"])}, None),
        ({"new": click.Argument(["new"], required=False)}, None),
        ({"file": click.Argument(["renamed"], required=False)}, None),
        ({"new": click.Option(["--new"], required=True)}, "new is now required"),
        ({"new": click.Argument(["new"])}, "new is now required"),
        ({"file": click.Option(["--file"])}, "argument 1 is gone"),
        ({"file": click.Argument(["file"], type=click.Choice(["a"]))}, "only some values"),
        ({"set": click.Option(["--change"], multiple=True)}, "--set is gone"),
        ({"set": click.Option(["--set"])}, "no longer repeats"),
        ({"what": click.Option(["--what"], type=click.Choice(["a"]))}, "the choice b is gone"),
        ({"what": click.Option(["--what"], is_flag=True)}, "whether it takes a value"),
    ],
)
def test_a_command_may_only_gain_what_is_optional(change, complaint):
    flags = {
        "--set": {"choices": [], "repeats": True, "takes_value": True},
        "--what": {"choices": ["a", "b"], "takes_value": True},
    }
    then = {"flags": flags, "arguments": [{"choices": []}], "required": ["argument 1"]}
    parameters = {
        "file": click.Argument(["file"]),
        "set": click.Option(["--set"], multiple=True),
        "what": click.Option(["--what"], type=click.Choice(["a", "b", "c"])),
    }
    broken = changed_command(then, click.Command("c", params=[*(parameters | change).values()]))
    assert complaint in " ".join(broken) if complaint else broken == []


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda a, b=1, new=0, *, c=None, newer=0: 0, None),
        (lambda a, new=0, b=1, *, c=None: 0, "positional/1 was 'b'"),
        (lambda a, *, b=1, c=None: 0, "positional was"),
        (lambda a, /, b=1, *, c=None: 0, "the keyword a is gone"),
        (lambda a, b=1: 0, "the keyword c is gone"),
        (lambda a, b=1, *, c: 0, "c is now required"),
        (lambda a, b=2, *, c=None: 0, "defaults/b was 1"),
        (None, "no longer be called"),
    ],
)
def test_a_function_may_only_gain_what_is_optional(function, complaint):
    then = {"positional": ["a", "b"], "keywords": ["a", "b", "c"]}
    broken = changed_object(then | {"required": ["a"], "defaults": {"b": 1}}, function)
    assert complaint in " ".join(broken) if complaint else broken == []


def test_a_class_keeps_its_members_and_asks_no_more_of_a_subclass():
    class Law(abc.ABC):
        needs: dict

        @abc.abstractmethod
        def step(self, now): ...

    step = {"positional": [], "keywords": [], "required": [], "defaults": {}}
    then = {"abstract": [], "members": {"needs": {}, "gives": {}, "step": step}}
    assert changed_object(then, Law, "Law") == [
        "Law: a subclass must now define step",
        "Law/gives is gone",
        "Law/step: now is now required",
    ]
