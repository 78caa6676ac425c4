"""What there is to say of one program's text files."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from controllerd.files.heading import Heading


@dataclass(frozen=True)
class Vendor:
    """Each pattern is matched at the start of a line, in any case, and with no quotes."""

    name: str = ""
    sign: str = ""
    """A line that only this program writes."""
    describe: Callable[[Heading], None] = Heading.add_owners
    """Mends what `Heading.describe` found."""
    heading_ends: str = ""
    """The data are the first row of numbers below this line; by default, below `sign`."""
    extra_rows: int = 0
    """Rows under `heading_ends` that may look like data."""
    section: str = ""
    """A line that begins another table."""
    between: str = ""
    """Lines among the data that are none."""
    ragged: bool = False
    """A row may leave out the empty cells at its end."""
    strays: bool = False
    """A row may have cells past the named columns."""
    even: bool = False
    """The stated rate is surer than the time stamps."""
    also_divides: str = ""
    """A second delimiter, within cells."""

    def is_between(self, line: str) -> bool:
        return bool(self.between and re.match(self.between, line.lstrip('"')))
