"""The folder that a profile records in, which the service itself may not make."""

import shlex
import shutil
import subprocess
from pathlib import Path

USER = "controllerd"
PRIVATE = ("/tmp", "/var/tmp")
"""The service has its own of these, which systemd empties when it stops."""


def provide(folder: Path) -> str | None:
    """Make it, if it is absent. Returns why the service could not record there, if so."""
    if any(map(folder.is_relative_to, PRIVATE)):
        return f"the service cannot keep recordings in {folder}; choose another recording.folder"
    try:
        for absent in (path for path in (*reversed(folder.parents), folder) if not path.exists()):
            absent.mkdir()
            absent.chmod(0o755)
            if absent == folder:  # a folder that the lab has made keeps its owner
                shutil.chown(folder, USER, USER)
                folder.chmod(0o2770)
        test = ("test", "-d", folder, "-a", "-w", folder)
        if subprocess.run(test, user=USER, group=USER, extra_groups=[]).returncode == 0:
            return None
    except OSError as error:
        return f"cannot make {folder} for the recordings: {error.strerror}; make it yourself"
    quoted = shlex.quote(str(folder))
    return (
        f"the service cannot record in {folder}; let its user enter the folders above, and run "
        f"`sudo chgrp {USER} {quoted} && sudo chmod g+rwxs {quoted}`"
    )
