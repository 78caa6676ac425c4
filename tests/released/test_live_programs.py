"""Programs written against a release keep working with a running daemon of the lab's rig."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
from xml.etree import ElementTree

import aiohttp

from browser import monitor
from released.comparers import changed_shape, changed_values, gone
from released.releases import each_release
from support import PATIENCE_S, LiveDaemon, cli_json


@each_release
def test_a_daemon_serves_the_same_clients(release, lab, tmp_path, monkeypatch):
    """One test, because starting a daemon takes longer than most of its steps."""
    then = release.surface["live"]["lab"]
    shutil.copytree(release.folder / "profiles", tmp_path / "profiles")
    monkeypatch.chdir(tmp_path)  # the requests name files by relative paths
    with LiveDaemon(release.profile("lab"), "--sim", "--model", release.model("lab")) as daemon:
        assert changed_shape(then["status --json"], cli_json("status")) == []
        for name, noted in then["lsl"].items():
            check_stream(daemon, name, noted)
        run_script(lab / "script.py", release.folder / "models" / "trial.csv")
        with monitor() as served:
            asyncio.run(check_routes(served, then["monitor"]))

        events = daemon.inlet("events")
        for request, shape in then["socket"].items():
            if json.loads(request)["command"] == "shutdown":
                check_events(events, then["events"])
            reply = ask(daemon.socket, request)
            assert changed_shape(shape, reply) == [], (request, reply.get("error"))
        assert changed_shape(then["run --json"], daemon.summary()) == []


def check_stream(daemon, name, noted):
    inlet = daemon.inlet(name.removeprefix("controllerd-"))
    info = inlet.info(PATIENCE_S)
    daemon.send("mark", text="so that an event flows too")
    sample, _ = inlet.pull_sample(PATIENCE_S)
    about = ElementTree.fromstring(info.as_xml()).find("desc/controllerd")
    now = {
        "type": info.type(),
        "format": info.channel_format(),
        "rate_hz": info.nominal_srate(),
        # A test's daemon has a source of its own, in place of the profile's name.
        "source_id": info.source_id().partition("@")[0].replace(daemon.source, "lab"),
        "desc": [key for key in noted["desc"] if about.find(key) is not None],
        "flows": sample is not None,
        "labels": dict(zip(info.get_channel_labels(), info.get_channel_units(), strict=True)),
    }
    assert changed_values(noted, now, name) == []


def run_script(script, trial):
    result = subprocess.run([sys.executable, script, trial], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


async def check_routes(served, routes):
    address = served["url"].partition("/#")[0]
    headers = {"X-Controllerd-Token": served["token"]}
    async with aiohttp.ClientSession(address, headers=headers) as session:
        for route, noted in routes.items():
            method, path, *body = route.split(" ", 2)
            if noted["status"] == 101:  # a WebSocket
                async with session.ws_connect(path) as feed:
                    assert {"kind", "content"} <= (await feed.receive_json()).keys()
                continue
            async with session.request(method, path, data="".join(body) or None) as response:
                reply = await response.json() if body else None
                now = {"status": response.status, "reply": reply}
                assert changed_shape(noted, now) == [], (route, reply)


def ask(path, request):
    """As a program in another language would: a line of JSON each way."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(PATIENCE_S)
        connection.connect(path)
        connection.sendall(request.encode() + b"\n")
        with connection.makefile("rb") as replies:
            return json.loads(replies.readline())


def check_events(inlet, noted):
    """A key counts if any event of its kind has it."""
    seen = {kind: set() for kind in noted}

    def lacking():
        return [each for kind in noted for each in gone(noted[kind], seen[kind], f"{kind}:")]

    while lacking():
        sample, _ = inlet.pull_sample(PATIENCE_S)
        assert sample, lacking()
        event = json.loads(sample[0])
        seen.setdefault(event["event"], set()).update(event)
