"""Finds the line of a lab's own code that an exception came from."""

import sys
import traceback

NOT_THE_LABS = sys.stdlib_module_names | {"controllerd", "numpy", "scipy", "numba"}


def with_its_line(error: BaseException) -> str:
    """The exception, and the last line that ran in the package of the plugin that we called.

    It reads no file, so it is safe in the tick.
    """
    plugin, place = None, ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        package = module.partition(".")[0]
        if plugin is None and package not in NOT_THE_LABS:
            plugin = package
        if package == plugin or (plugin is None and module.startswith("controllerd.laws.")):
            place = f" at {frame.f_code.co_filename}, line {line}"
    return f"{error!r:.300}{place}"
