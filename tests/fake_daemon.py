"""A control socket that notes what it is asked, and can be slow to answer."""

import contextlib
import json
import select
import socketserver
import threading
from pathlib import Path

STATUS = {"state": "idle", "mode": "idle", "fault": None, "ticks": 1, "source_id": "nobody"}
STATUS |= {"modes": ["idle", "transparent", "assist", "viscous"], "settings": {}}
DESCRIPTION = {
    "laws": {},
    "cue": None,
    "rig": {"emg": {"quality": {}}, "workspace": {}, "robot": {}},
}


class Connection(socketserver.StreamRequestHandler):
    def handle(self):
        daemon, line = self.server, self.rfile.readline()
        if not line:
            return
        request = json.loads(line)
        name = request.get("name", request["command"])
        if name not in ("status", "describe"):
            daemon.heard.append(name)
        while name in daemon.holds:
            if select.select([self.connection], [], [], 0.01)[0]:
                daemon.withdrawn.append(name)
                return
        if name == "stop":
            daemon.status |= {"state": "fault", "fault": "stop"}
        reply = {"ok": True} | daemon.status | daemon.extras.get(name, {})
        with contextlib.suppress(OSError):
            self.wfile.write(json.dumps(reply).encode() + b"\n")


class FakeDaemon(socketserver.ThreadingUnixStreamServer):
    """Commands and modes in `holds` go unanswered until they leave it, or their client hangs up."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self, path, holds=(), **status):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        super().__init__(str(path), Connection)
        self.holds, self.heard, self.withdrawn = set(holds), [], []
        self.status, self.extras = STATUS | status, {"describe": DESCRIPTION}
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.holds.clear()
        self.shutdown()
        self.server_close()
