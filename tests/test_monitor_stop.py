"""The dashboard's STOP waits behind nothing, and no click is carried out late."""

import http.client
import json
import signal
import subprocess
from urllib.parse import urlsplit

import aiohttp
import pytest
from playwright.sync_api import expect

from browser import CHROMIUM, chromium, monitor, open_page
from controllerd.monitor.relay import MAX_UNDER_WAY
from fake_daemon import FakeDaemon
from support import CONTROLLERD, wait_for

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")
expect.set_options(timeout=60_000)
# In one turn of the page, so that a slow machine cannot spread the clicks past a deadline.
CLICK = """names => names.forEach((name) => [...document.querySelectorAll("button")]
    .find((button) => button.textContent.startsWith(name)).click())"""
# The daemon has a minute to answer `record`, so these hold their connections.
FILL_CONNECTIONS = """() => { for (let n = 0; n < 6; n++) fetch("/command", {
    method: "POST", headers: { "X-Controllerd-Token": sessionStorage.token },
    body: '{"command": "record", "action": "start"}' }) }"""


@pytest.fixture
def daemon(socket_path):
    with FakeDaemon(socket_path, person="<b>P07</b>") as daemon:
        yield daemon


@pytest.fixture
def served(daemon):
    with monitor("--source", "nobody") as served:
        yield served


@pytest.fixture
def page(served):
    with chromium() as browser:
        page = open_page(browser.new_context(), served["url"])
        expect(page.locator('#modes >> text="assist"')).to_be_enabled()
        yield page
        assert page.errors == []


def post(served, **body):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(served["url"]).port)
    headers = {"X-Controllerd-Token": served["token"]}
    connection.request("POST", "/command", json.dumps(body), headers)
    return connection


def until(page, condition):
    """Playwright passes a page's events on only while it is being called."""
    wait_for(lambda: page.evaluate("true") and condition())


@needs_chromium
def test_stop_overtakes_held_modes_and_none_follows_it(daemon, page):
    expect(page.locator("#person")).to_have_text("Model of <b>P07</b>")
    daemon.extras["record"] = {"warning": "a protocol is running"}
    page.click("#record")
    expect(page.locator("#notice")).to_have_text("a protocol is running")

    daemon.heard.clear()
    page.evaluate(CLICK, ["transparent", "assist", "assist", "viscous"])
    until(page, lambda: len(daemon.heard) == 2)
    assert daemon.heard == ["transparent", "viscous"]

    daemon.heard.clear()
    daemon.holds |= {"assist", "viscous", "stop"}
    page.evaluate(CLICK, ["assist"])
    until(page, lambda: daemon.heard)
    page.evaluate(CLICK, ["viscous"] * 6 + ["STOP"])
    expect(page.locator("#stop-news")).to_contain_text("NOT CONFIRMED")
    daemon.holds.remove("stop")
    expect(page.locator("#stop-news")).to_have_text("STOP confirmed")
    until(page, lambda: daemon.withdrawn == ["assist"])
    assert "viscous" not in daemon.heard

    expect(page.locator("#state")).to_have_text("fault")
    daemon.status["state"] = "idle"
    expect(page.locator("#stop-news")).to_be_hidden()


@needs_chromium
def test_stop_gets_through_when_another_tab_holds_every_connection(daemon, served, page):
    screen = open_page(page.context, served["url"].replace("/#", "/participant#"))
    screen.wait_for_function("import('/static/link.js').then((link) => link.latest.status)")
    daemon.holds.add("record")
    page.evaluate(FILL_CONNECTIONS)
    until(page, lambda: len(daemon.heard) == 6)
    page.evaluate(CLICK, ["assist"])
    screen.keyboard.press("Escape")
    expect(screen.locator("#stop-news")).to_have_text("STOP confirmed")
    assert daemon.heard == ["record"] * 6 + ["stop"] and not daemon.withdrawn
    daemon.holds.clear()
    expect(page.locator("#notice")).to_contain_text("ask again")
    assert "assist" not in daemon.heard and screen.errors == []


@needs_chromium
def test_a_mode_is_dropped_when_it_waits_too_long_or_its_page_closes(daemon, page):
    daemon.holds |= {"reset", "assist"}
    page.evaluate(CLICK, ["Reset", "viscous"])
    expect(page.locator("#notice")).to_contain_text("`mode` was not sent")
    daemon.holds.remove("reset")
    page.evaluate(CLICK, ["assist"])
    until(page, lambda: "assist" in daemon.heard)
    page.close()
    wait_for(lambda: daemon.withdrawn)
    assert daemon.heard == ["reset", "assist"]


def test_the_monitor_queues_nothing_and_withdraws_what_a_halt_overrules(daemon, served):
    daemon.holds |= {"reset"}
    held = [post(served, command="reset") for _ in range(MAX_UNDER_WAY)]
    wait_for(lambda: len(daemon.heard) == MAX_UNDER_WAY)
    assert b"unanswered" in post(served, command="mode", name="assist").getresponse().read()
    held.pop().close()
    wait_for(lambda: daemon.withdrawn)
    assert post(served, command="mode", name="idle", clicked_ms=20).getresponse().status == 200
    assert all(b"withdrawn" in connection.getresponse().read() for connection in held)
    assert post(served, command="mode", name="assist", clicked_ms=10).getresponse().status == 409
    assert post(served, command="mode", name="viscous", clicked_ms=30).getresponse().status == 200
    assert daemon.heard[MAX_UNDER_WAY:] == ["idle", "viscous"]


async def test_the_feed_obeys_only_a_stop_with_the_token(daemon, served):
    async def outcome(feed):
        while (news := await feed.receive_json())["kind"] != "stop":
            pass
        return news["content"]

    address = f"http://127.0.0.1:{urlsplit(served['url']).port}/feed"
    async with aiohttp.ClientSession() as session, session.ws_connect(address) as feed:
        await feed.send_str("[")
        await feed.send_json({"command": "mode", "name": "assist", "token": served["token"]})
        await feed.send_json({"command": "stop", "token": "é"})
        assert "need the token" in (await outcome(feed))["error"]
        await feed.send_json({"command": "stop", "token": served["token"]})
        assert "error" not in await outcome(feed)
    assert daemon.heard == ["stop"]


def test_closing_its_terminal_ends_the_monitor_cleanly():
    command = [CONTROLLERD, "monitor", "--port", "0", "--source", "nobody", "--json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # tests may run in nohup
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGHUP)
        assert process.wait() == 0
