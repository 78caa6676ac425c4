// The tab of scrolling plots, with its pause and zoom.
import { $, isFresh, on, rings } from "./link.js";
import { COLOURS, Plot } from "./plots.js";

const MAX_LINES = 32;
export const marks = [];
let plots = [], frozen = null, zoom = null;

function lines(ring, group, suffix = "", pale = false) {
  return ring.members(group).slice(0, MAX_LINES).map((label, n) => ({
    label,
    name: label.slice(group.length + 1) + suffix,
    colour: COLOURS[n % COLOURS.length] + (pale ? "88" : ""),
  }));
}

on("layout", () => {
  for (const { plot, section } of plots) {
    plot.destroy();
    section.remove();
  }
  const { control, emg, timing } = rings, has = (group) => control.members(group).length > 0;
  const timings = timing.labels.map((label, n) => ({ label, name: label, colour: COLOURS[n] }));
  const wanted = [
    ["Raw EMG", "emg", lines(emg, "emg"), { stacked: true, least: 0.05 }],
    ["Envelopes", "control", lines(control, "envelope").map((line) => ({ ...line, name: "" })), { least: 10 }],
    ["Torque from EMG", "control", [...lines(control, "moment", " measured", true), ...lines(control, "estimate")]],
    ["Angles", "control", [...lines(control, "reference", " wanted", true), ...lines(control, "angle")], { least: 10 }],
    ["Commands", "control", lines(control, "command"), { least: 0.1 }],
    has("temperature") ? ["Wires", "control", lines(control, "temperature")] : ["Loop", "timing", timings, { least: 200 }],
  ];
  plots = wanted.filter(([, , some]) => some.length).map(([title, stream, some, options]) =>
    new Plot($("plots"), title, stream, rings[stream], some, { ...options, onZoom }));
  setPaused(false);
});

function setPaused(paused) {
  frozen = paused ? Object.fromEntries(Object.entries(rings).map(([name, ring]) => [name, ring.copy()])) : null;
  zoom = null;
  $("pause").textContent = paused ? "Go live" : "Pause";
  $("plots").classList.toggle("paused", paused);
}

function onZoom(from, to) {
  if (!frozen) setPaused(true);
  zoom = [from, Math.max(to, from + 0.05)];
}

$("pause").onclick = () => setPaused(!frozen);
$("plots").ondblclick = $("window").onchange = () => (zoom = null);

export function drawSignals() {
  const shown = frozen ?? rings, span = zoom ?? [-Number($("window").value), 0];
  if (!Number.isFinite(shown.control?.time)) return;
  for (const plot of plots) {
    plot.section.classList.toggle("stale", !frozen && !isFresh(plot.stream));
    plot.draw(shown[plot.stream], shown.control.time, span, marks);
  }
}
