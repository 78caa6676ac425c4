"""Channels, units and the driver protocol: all that a driver imports."""

from controllerd.compiled import Array
from controllerd.errors import BadInput, Failure, listed, suggest
from controllerd.hal.cue import Cue
from controllerd.hal.driver import DeviceError, Driver, explained, library
from controllerd.hal.rig import Rig
from controllerd.hal.scaling import Feed, Scaled, Scaling, streams_of
from controllerd.hal.stream import Stream
from controllerd.hal.timebase import clock
from controllerd.hal.units import Channel
from controllerd.hal.worker import Worker
from controllerd.settings import Settings

__all__ = [
    "Array",
    "BadInput",
    "Channel",
    "Cue",
    "DeviceError",
    "Driver",
    "Failure",
    "Feed",
    "Rig",
    "Scaled",
    "Scaling",
    "Settings",
    "Stream",
    "Worker",
    "clock",
    "explained",
    "library",
    "listed",
    "streams_of",
    "suggest",
]
