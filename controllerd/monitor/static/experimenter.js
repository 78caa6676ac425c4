import "./controls.js";
import "./electrodes.js";
import "./study.js";
import { drawLimb } from "./limb.js";
import { $, connect, element, isFresh, latest, on, rings, setText, token } from "./link.js";
import { exchange, stopOnKey } from "./requests.js";
import { drawSignals, marks } from "./signals.js";

const KEPT_EVENTS = 200, SLOW_MS = 100, HEALTH_MS = 500, STATUS_MS = 1000;
let trusted = false, cause = null, drawn = null, lastSlow = 0, lastHealth = 0, statusHeard = 0;
// For the benchmark: how many frames showed new samples, and how old those were.
export const stats = (window.stats = { frames: 0, ages: [] });

function described({ event, time, ...rest }) {
  const { mode, key, value, text, problem, path, details } = rest;
  const words = {
    mode,
    mark: text,
    set: `${key} = ${JSON.stringify(value)}`,
    emg: `EMG: ${problem ?? "good again"}`,
    recording: problem ?? (path ? "recording" : "recording ended"),
    oscillation: problem,
    fatigue: problem,
    let_go: `let go: ${problem}`,
    lease: `lease: ${problem}`,
    trial: `trial ${details?.trial} ${details?.status}`,
  };
  return String(rest.cause ? `${rest.cause}: ${rest.detail}` : words[event] ?? event);
}

on("open", async () => {
  marks.length = 0;
  $("events").replaceChildren();
  trusted = !(await exchange("/command", { command: "status" })).forbidden;
});

on("layout", () => (cause = null));
on("status", () => (statusHeard = performance.now()));

on("event", (event) => {
  if (["result", "answer"].includes(event.event)) return;
  const mark = { time: event.time, text: described(event), alarming: Boolean(event.cause || event.problem) };
  if (event.cause) cause = mark.text;
  if (marks.push(mark) > KEPT_EVENTS) marks.shift();
  $("events").prepend(element("li", { className: mark.alarming ? "alarm" : "" }, mark.text));
  $("events").children[KEPT_EVENTS]?.remove();
});

on("notice", (text) => setText("notice", text));

function drawBanner() {
  const { layout, status = {} } = latest, control = rings.control, fresh = isFresh("control");
  const named = (signal) => layout[`${signal}s`].split(",")[control.value(signal)];
  // A robot that is still driving must never look absent, so the socket stands in for the streams.
  const answers = status.state && performance.now() - statusHeard < STATUS_MS;
  const { state = "no data", mode } = fresh ? { state: named("state"), mode: named("mode") } : answers ? status : {};
  const troubled = ["fault", "degraded"].includes(state);
  document.body.className = fresh ? state : "lost";
  setText("state", state);
  setText("mode", ["active", "degraded"].includes(state) ? mode : "");
  const waiting = status.starting ? `Waiting: ${status.unreachable}` : "Waiting for the daemon";
  const lost = status.gone ? "The monitor is not running" : answers ? "Waiting for its streams" : waiting;
  setText("cause", troubled ? status.fault ?? cause ?? "" : fresh ? "" : lost);
  setText("rig", layout ? layout.profile + (layout.simulated === "true" ? " · simulated" : "") : "");
  const why = status.unreachable ? "no control socket" : trusted ? "" : "open the address that `monitor` printed";
  setText("view-only", why && `View only: ${why}`);
  $("controls").disabled = Boolean(why);
  $("reset").hidden = !troubled || Boolean(why);
}

function drawHealth() {
  const { control, timing } = rings, { missed, ticks, dropped = {}, emg } = latest.status ?? {};
  const worst = (ring, labels, seconds = 1) =>
    Math.max(...labels.map((label) => ring.columns(label, ring.time - seconds, seconds, 1).high[0]));
  const rows = {
    "Most late in 1 s": `${(1e6 * worst(timing, ["lateness"])).toFixed(0)} µs`,
    "Most work in 1 s": `${(1e6 * worst(timing, ["work"])).toFixed(0)} µs`,
    "Worst gap in 30 s": `${(1e3 * worst(control, ["interval"], 30)).toFixed(0)} ms`,
    "Missed ticks": ticks && `${missed} (${((100 * missed) / (ticks + missed)).toFixed(2)} %)`,
    "Dropped": ticks && String(Object.values(dropped).reduce((a, b) => a + b, 0)),
    "Sensor age": control.members("age").length && `${(1e3 * worst(control, control.members("age"))).toFixed(1)} ms`,
    "EMG age": `${(1e3 * worst(control, ["emg_age"])).toFixed(0)} ms`,
    "EMG": control.value("emg_ok") ? "good" : emg?.split(":")[0] ?? "bad",
    "Law turned down to": latest.status?.loop_gain < 1 && `${(100 * latest.status.loop_gain).toFixed(0)} %`,
    "Hottest wire": control.members("temperature").length && `${Math.max(...control.values("temperature")).toFixed(0)} °C`,
  };
  $("health").replaceChildren(...Object.entries(rows).filter(([, value]) => value)
    .flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
}

function frame(now) {
  requestAnimationFrame(frame);
  const acquired = rings.control?.acquired, slow = now - lastSlow > SLOW_MS;
  if (slow) {
    lastSlow = now;
    drawBanner();
    $("electrodes").classList.toggle("stale", !isFresh("emg"));
  }
  if (isFresh("control") && now - lastHealth > HEALTH_MS) {
    lastHealth = now;
    drawHealth();
  }
  if (!acquired || (acquired === drawn && !slow)) return;
  drawLimb($("limb"));
  if (!$("signals").hidden) drawSignals();
  if (acquired !== drawn) {
    stats.frames++;
    // This runs once the frame has been painted.
    setTimeout((emg) => stats.ages.push(Date.now() - emg) > 2000 && stats.ages.shift(), 0, rings.emg.acquired);
  }
  drawn = acquired;
}

for (const tab of document.querySelectorAll("[data-tab]")) {
  tab.onclick = () => {
    for (const other of document.querySelectorAll("[data-tab]")) {
      other.classList.toggle("chosen", other === tab);
      $(other.dataset.tab).hidden = other !== tab;
    }
    $("plot-tools").hidden = $("signals").hidden;
  };
}
$("participant").href = `/participant#${token ?? ""}`;
$("notice").onclick = () => setText("notice", "");
stopOnKey();
connect();
requestAnimationFrame(frame);
