"""Every number that one tick knows, by name."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, NotGivenError, suggest
from controllerd.hal.moment import Moment
from controllerd.hal.units import Channel

MAX_SIGNALS = 512


class Signals:
    """One flat row of values, in groups: `angle` holds `angle.shoulder` and `angle.elbow`.

    The stage that adds a signal gets the only writable view of it, so that a law cannot alter
    what the safety stage checks. The row is also the tick's telemetry sample.
    """

    replay_state = ("values", "moment")

    def __init__(self) -> None:
        self.values = np.zeros(MAX_SIGNALS)
        self.moment = Moment()
        self._slots: dict[str, slice] = {}
        self.channels: list[Channel] = []

    def add(self, group: str, unit: str, members: Sequence[str] | None = None) -> Array:
        """Add a group, or with no `members` a single signal, and return it for writing."""
        names = [group] if members is None else [f"{group}.{member}" for member in members]
        values = self.add_channels([Channel(name, unit) for name in names])
        self._slots.setdefault(group, slice(0, 0))
        return values

    def add_channels(self, channels: Sequence[Channel]) -> Array:
        """Add channels, which must come group by group, and return them for writing."""
        start = len(self.channels)
        if start + len(channels) > MAX_SIGNALS:
            raise BadInput(f"the rig has more than {MAX_SIGNALS} signals; use fewer channels")
        added: dict[str, slice] = {}
        for slot, channel in enumerate(channels, start):
            for name in (channel.name, channel.name.partition(".")[0]):
                if name in self._slots:
                    raise BadInput(f"two parts of the rig both give {name!r}; rename one")
                added[name] = slice(added[name].start if name in added else slot, slot + 1)
        self._slots |= added
        self.channels += channels
        return self.values[start : len(self.channels)]

    def __getitem__(self, name: str) -> Array:
        """A read-only view of a group or a signal, which always shows the present tick."""
        return self._read_only(self._slots[name])

    def __contains__(self, name: object) -> bool:
        return name in self._slots

    @property
    def row(self) -> Array:
        return self._read_only(slice(len(self.channels)))

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    def or_zeros(self, group: str, count: int) -> Array:
        return self[group] if group in self else read_only_zeros(count)

    def members(self, group: str) -> list[str]:
        return [self.channels[slot].name.partition(".")[2] for slot in self.slots(group)]

    def slots(self, name: str) -> range:
        """Where in the row a group or a signal is."""
        return range(len(self.channels))[self._slots[name]]

    def require(self, needs: Mapping[str, str], user: str) -> dict[str, Array]:
        """Views of all in `needs`, refusing any that is absent or in another unit."""
        for name, unit in needs.items():
            if name not in self or not self.slots(name):
                advice = suggest(name, (known for known in self._slots if self.slots(known)))
                if not advice.startswith("did you mean"):  # a list of every signal is no help
                    advice = "give it under [devices] or [robot], or take out what needs it"
                raise NotGivenError(
                    f"{user} needs {name!r}, which this rig does not give; {advice}"
                )
            for channel in self.channels[self._slots[name]]:
                if channel.unit != unit:
                    raise BadInput(
                        f"{user} has {channel.name!r} in {unit!r}, but it comes in "
                        f"{channel.unit!r}; mend the unit where it is declared"
                    )
        return {name: self[name] for name in needs}

    def _read_only(self, part: slice) -> Array:
        view = self.values[part]
        view.flags.writeable = False
        return view


def read_only_zeros(count: int) -> Array:
    """In place of an absent group. As they are read-only like it, one kernel serves both."""
    zeros = np.zeros(count)
    zeros.flags.writeable = False
    return zeros
