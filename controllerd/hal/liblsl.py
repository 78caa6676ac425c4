"""pylsl, or a plain message where its binary is missing, as it is from the pure-Python wheel."""

from controllerd.errors import Failure

try:
    import pylsl
except RuntimeError as error:
    raise Failure("pylsl cannot find liblsl; install it, or point PYLSL_LIB at it") from error

__all__ = ["pylsl"]
