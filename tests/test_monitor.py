import http.client
import json
import re
import signal
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect

from browser import CHROMIUM, chromium, monitor, open_page
from controllerd.analysis.electrodes import ElectrodeCheck
from controllerd.dsp.quality import Quality
from controllerd.monitor.feed import extremes
from study_lab import HOSTILE as TEXT
from study_lab import conditions_of, short_study
from support import LiveDaemon, wait_for

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")
expect.set_options(timeout=60_000)
HOSTILE = "<img src=x onerror=document.title=1>"
QUICK = """
name = "quick"
fit = true
[phases]
rest = { task = "rest", duration_s = 1, questions = ["<i>Ready?</i>"] }
mvc = { task = "mvc", pushes = 1, push_s = 1, rest_s = 0.2 }
moves = { task = "splines", paths = 2, duration_s = 4 }
"""
# A busy computer can starve the participant's screen, which rightly pauses a trial.
SIT_OUT_STALLS = """sittingOut = setInterval(() => {
  const [progress, resume] = ["progress", "resume"].map((id) => document.getElementById(id));
  if (progress.textContent.includes("screen has lost")) resume.click();
}, 1000)"""


def painted(page, selector):
    return page.evaluate(f"document.querySelector('{selector}').toDataURL()")


def without_samples(route):
    route.connect_to_server().on_message(lambda news: isinstance(news, str) and route.send(news))


@needs_chromium
def test_an_experimenters_day(model_file, tmp_path):
    changes = ("modes.unruly.torque_nm=0", f"recording.folder={tmp_path}")
    arguments = ("exoskeleton", "--sim", "--model", model_file)
    with monitor("--source", "nobody") as served, chromium() as browser:
        page = open_page(browser, served["url"])
        state, mode = page.locator("#state"), page.locator("#mode")
        expect(page.locator("#view-only")).to_contain_text("no control socket")
        with LiveDaemon(*arguments, changes=changes) as daemon:
            expect(state).to_have_text("idle")
            daemon.wait_ticks(600)  # until the EMG has settled, `assist` is refused
            page.click('#modes >> text="unruly"')  # a lab's own law
            expect(page.locator("#fields")).to_contain_text("torqueN·m")
            page.click('#modes >> text="assist"')
            expect(mode).to_have_text("assist")
            for text, done in (
                ("9", "#refusal >> text=less than or equal to 3"),
                ("0.25", "text=gain = 0.25"),
            ):
                page.fill("[name=gain]", text)
                page.press("[name=gain]", "Enter")
                expect(page.locator(done)).to_be_visible()
            assert daemon.send("status")["settings"]["gain"] == 0.25

            page.click("#record")
            daemon.send("mark", text=HOSTILE)
            expect(page.locator("#events")).to_contain_text(HOSTILE)
            assert page.title() == "controllerd" and not page.locator("img").count()
            page.click("text=Stop recording")
            assert len(list(tmp_path.glob("*.xdf"))) == 1

            before = painted(page, ".tall .bands")
            wait_for(lambda: painted(page, ".tall .bands") != before)
            page.click("#pause")
            daemon.wait_ticks(300)
            before = painted(page, ".tall .bands")
            daemon.wait_ticks(300)
            assert painted(page, ".tall .bands") == before
            page.mouse.move(450, 400), page.mouse.down(), page.mouse.move(600, 400), page.mouse.up()
            wait_for(lambda: painted(page, ".tall .bands") != before)
            page.click("#pause")
            page.click("[data-tab=electrodes]")
            expect(page.locator("#electrode-rows tr")).to_have_count(8)

            page.focus('#modes >> text="viscous"')
            page.keyboard.press("Space")  # stops, and does not press the button in focus
            expect(page.locator("#cause")).to_contain_text("emergency stop")
            page.click("#reset")
            expect(state).to_have_text("idle")

            page.click("[data-tab=signals]")
            daemon.process.send_signal(signal.SIGSTOP)
            expect(state).to_have_text("no data")
            expect(page.locator(".plot.stale")).to_have_count(6)
        page.click("#stop")
        expect(page.locator("#refusal")).to_contain_text("NOT STOPPED")
        with LiveDaemon(*arguments, "--mode", "viscous") as daemon:
            expect(mode).to_have_text("viscous")
            expect(page.locator(".plot.stale")).to_have_count(0)
            with monitor("--socket", tmp_path / "absent", "--source", daemon.source) as afar:
                watching = open_page(browser, afar["url"])
                expect(watching.locator("#mode")).to_have_text("viscous")
                expect(watching.locator("#record")).to_be_disabled()
            page.route_web_socket("**/feed", without_samples)
            page.reload()
            expect(page.locator("#cause")).to_have_text("Waiting for its streams")
            expect(mode).to_have_text("viscous")
        assert page.errors == watching.errors == []


@needs_chromium
def test_a_visit_from_the_page_with_the_participants_screen(tmp_path, model_files):
    study = short_study(tmp_path, '[conditions]\nfree = { mode = "transparent" }\n')
    (tmp_path / "levels.toml").write_text(QUICK)
    rig = "exoskeleton-elbow"
    kind = "proportional"  # its signs are fixed, so even 8 s of data cannot make it unsafe
    changes = (f"recording.folder={tmp_path}", f"calibration.myoprocessor={kind}")
    offers = ("--study", tmp_path, "--protocol", tmp_path / "levels.toml")
    with (
        monitor(*offers, "--source", "nobody") as served,
        LiveDaemon(rig, "--sim", "--model", model_files(rig), changes=changes) as daemon,
        chromium() as browser,
    ):
        page = open_page(browser, served["url"])
        expect(page.locator("#state")).to_have_text("idle")
        page.click("[data-tab=electrodes]")
        screen = open_page(browser, served["url"].replace("/#", "/participant#"), 640, 400)
        page.evaluate(SIT_OUT_STALLS)
        page.select_option("#protocol", "levels.toml")
        offered = set(page.locator("#protocol option").all_inner_texts())
        assert "tracking" in offered and not offered & {"centre-out", "pick-and-place"}
        page.click("#start")
        page.click("#hold")
        expect(screen.locator("#prompt")).to_have_text("Paused")
        page.click("#abort")

        page.fill("#code", "P01")
        page.click("#visit")
        expect(page.locator("#progress")).to_contain_text("Is P01 in the robot")
        page.click("#resume")
        expect(screen.locator("#prompt")).to_have_text("<i>Ready?</i>")
        screen.click("#scale >> text=4")
        expect(screen.locator("#marks")).to_contain_text("Where to be now")
        expect(screen.locator("#score")).to_have_text(re.compile(r"Score \d+"))
        expect(page.locator("#fit")).to_contain_text(re.compile(r"elbow: error [\d.]+ %"))
        assert daemon.send("status")["model"] == "nlmap"
        page.click("text=Load model")
        daemon.wait_for(model=kind, person="P01 (simulated)")
        expect(page.locator("#in-rig")).to_have_text("P01 (simulated), visit 1 of 1: free")

        expect(screen.locator("#scale")).to_contain_text("<b>No</b>")
        expect(screen.locator("#score")).to_be_hidden()
        page.evaluate("clearInterval(sittingOut)")
        screen.evaluate("draw = requestAnimationFrame; requestAnimationFrame = (f) => (next = f)")
        expect(page.locator("#progress")).to_contain_text("screen has lost its signal")
        screen.evaluate("requestAnimationFrame = draw; draw(next)")
        page.evaluate(SIT_OUT_STALLS)
        expect(screen.locator("#prompt")).to_have_text("<i>Easy?</i>")
        screen.fill("#scale input", "3.25")
        screen.click("text=Done")
        expect(screen.locator("#prompt")).to_have_text(TEXT)
        screen.fill("#scale [type=text]", TEXT)
        screen.click("text=Done")
        expect(page.locator("#enrolled")).to_have_text("1 enrolled, 1 finished")
        expect(page.locator("#study-name")).to_have_text(TEXT)
        assert not page.locator("img").count() and not screen.locator("img, b").count()
        assert page.errors == screen.errors == []
    (block,) = conditions_of(study)
    assert [answer.answer for each in block.counted() for answer in each.answers] == [3.25, TEXT]


def test_it_obeys_only_its_own_pages_with_the_token(tmp_path):
    with monitor("--source", "nobody") as served:
        port = urlsplit(served["url"]).port
        token = {"X-Controllerd-Token": served["token"]}

        def ask(path, headers, body=None):
            connection = http.client.HTTPConnection("127.0.0.1", port)
            connection.request("POST" if body else "GET", path, body, headers)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

        stop = json.dumps({"command": "stop"})
        assert served["token"] not in (page := ask("/", {}))[1] and page[0] == 200
        for headers in (
            {},
            {"X-Controllerd-Token": "é"},
            token | {"Origin": "http://other.invalid"},
            token | {"Origin": "null"},
        ):
            assert ask("/command", headers, stop)[0] == ask("/protocol", headers, stop)[0] == 403
        assert ask("/", {"Host": f"other.invalid:{port}"})[0] == 403
        assert ask("/feed", {"Origin": "http://other.invalid"})[0] == 403
        assert ask("/static/../server.py", {})[0] in (403, 404)
        assert "no daemon is listening" in ask("/command", token, stop)[1]
        for body, status in (
            ("[", 400),
            ('{"command": "load", "path": "x"}', 400),
            ("1" * 20_000, 413),
        ):
            assert ask("/command", token, body)[0] == status
        with Path("/proc/net/tcp").open() as sockets:
            assert f"0100007F:{port:04X} 00000000:0000 0A" in sockets.read()


@given(st.integers(0, 1999), st.floats(1, 1e6))
def test_thinning_keeps_a_single_peak(where, start):
    rows = np.zeros((2000, 2))
    rows[where] = [5, -7]
    thinned = extremes(start + np.arange(2000) / 2000, rows)
    assert len(thinned) <= 201 and (thinned[:, 3].max(), thinned[:, 2].min()) == (5, -7)


@pytest.mark.parametrize(
    ("spoil", "verdict", "advice"),
    [
        (lambda v, t: v, "good", "Good"),
        (lambda v, t: v / 40, "untried", "No strong contraction"),
        (lambda v, t: v + 1e-3 * np.sin(120 * np.pi * t), "poor", "Mains"),
        (lambda v, t: np.clip(100 * v, -0.01, 0.01), "bad", "Clipping"),
        (lambda v, t: np.where(t < 0.2, v[0], v), "bad", "radio link"),
        (lambda v, t: 0 * v, "bad", "switch the sensor on"),
    ],
)
def test_each_electrode_gets_a_plain_verdict(spoil, verdict, advice):
    check, rng, time = ElectrodeCheck(2000), np.random.default_rng(0), np.arange(2000) / 2000
    assert check.judge(rng.normal(0, 5e-6, 2000), Quality())["floor_uv"] == pytest.approx(
        5 * np.sqrt(0.426), rel=0.1
    )
    found = check.judge(spoil(rng.normal(0, 2e-4, 2000), time), Quality())
    assert found["verdict"] == verdict and advice in found["advice"]
    assert verdict != "good" or found["median_hz"] == pytest.approx(235, abs=25)
