// The tab for set-up: a verdict on each electrode, and its median frequency over time.
import { $, element, latest, on, rings } from "./link.js";
import { AXIS, COLOURS, legend, sized } from "./plots.js";

const KEPT_S = 900;
const percent = (share) => `${(100 * share).toFixed(share && share < 0.1 ? 1 : 0)} %`;
let names = [], history = [], fatigue = null, began = 0;

on("layout", () => {
  names = rings.emg.labels.map((label) => label.slice("emg.".length));
  history = [[], ...names.map(() => [])];
  began = Date.now();
  fatigue?.destroy();
  const colours = names.map((_, n) => COLOURS[n % COLOURS.length]);
  const options = {
    width: 300,
    height: 100,
    legend: { show: false },
    cursor: { show: false },
    scales: { x: { time: false }, y: { range: [0, 250] } },
    axes: [{ ...AXIS, size: 22 }, AXIS],
    series: [{}, ...colours.map((stroke) => ({ stroke, spanGaps: true, points: { show: false } }))],
  };
  fatigue = sized(new uPlot(options, history, $("fatigue")), $("fatigue"));
  $("fatigue-keys").replaceChildren(...legend(names, colours));
  $("electrode-rows").replaceChildren();
});

function spectrum(decibels) {
  const canvas = element("canvas", { width: 150, height: 26 }), pen = canvas.getContext("2d");
  const top = Math.max(...decibels);
  pen.fillStyle = COLOURS[0];
  decibels.forEach((level, n) => pen.fillRect(3 * n, 26 * Math.min(1, (top - level) / 40), 3, 26));
  return canvas;
}

// What the daemon holds against a channel. It knows the model and the rate, so it has the last word.
function objection(name) {
  const [, cause, detail] = latest.status?.emg?.match(/^(emg_\w+): (.*)$/) ?? [];
  if (!cause) return null;
  const named = detail.match(/^check the electrodes of (.*?)(?: and \d+ more)?(?:; (.*))?$/);
  if (named && !named[1].split(", ").includes(name)) return null;
  return { cause, detail: named ? named[2] : detail };
}

function verdict(check, name) {
  const against = objection(name);
  const text = against ? `Not trusted, ${against.cause}: ${against.detail ?? check.advice}` : check.advice;
  return element("span", { className: `verdict ${against ? "bad" : check.verdict}` }, text);
}

on("electrodes", (checks) => {
  if (checks.length !== names.length) return;
  history[0].push((Date.now() - began) / 1000);
  checks.forEach((check, n) => history[n + 1].push(check.median_hz));
  if (history[0].length > KEPT_S) history.forEach((values) => values.shift());
  if ($("electrodes").hidden) return;
  fatigue.setData(history);
  $("electrode-rows").replaceChildren(...checks.map((check, n) => element("tr", {}, ...[
    names[n],
    `${check.floor_uv.toFixed(1)} µV`,
    percent(check.mains_share),
    percent(check.clipped_share),
    percent(check.dropout_share),
    `${check.ratio.toFixed(1)}×`,
    spectrum(check.spectrum_db),
    verdict(check, names[n]),
  ].map((content) => element("td", {}, content)))));
});
