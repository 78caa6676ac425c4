"""Channels, units and the driver protocol: all that a driver imports."""

from controllerd.errors import BadInput, Failure
from controllerd.hal.driver import DeviceError, Driver
from controllerd.hal.rig import Rig
from controllerd.hal.stream import Stream
from controllerd.hal.units import Channel
from controllerd.settings import Settings

__all__ = ["BadInput", "Channel", "DeviceError", "Driver", "Failure", "Rig", "Settings", "Stream"]
