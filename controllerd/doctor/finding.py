from typing import Literal, NamedTuple


class Finding(NamedTuple):
    verdict: Literal["ok", "warn", "fail"]
    check: str
    detail: str
    """Unless all is well, it ends with the mend."""
