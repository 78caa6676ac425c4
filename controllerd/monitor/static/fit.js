// A calibration's result: the verdict, then each torque's scores and plot.
import { element } from "./link.js";

const SVG = "http://www.w3.org/2000/svg";
const CLASSES = { good: "fine", usable: "warning", redo: "alarm" };

function drawn(tag, attributes, ...children) {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function plot({ reference, estimate }) {
  const low = Math.min(...reference, ...estimate), span = Math.max(...reference, ...estimate) - low || 1;
  const line = (values, kind) => drawn("polyline", {
    class: kind, points: values.map((value, n) => `${n / (values.length - 1)},${1 - (value - low) / span}`).join(" "),
  });
  const frame = { viewBox: "0 -0.03 1 1.06", preserveAspectRatio: "none", role: "img", "aria-label": "Estimate against reference" };
  return drawn("svg", frame, line(reference, "reference"), line(estimate, "estimate"));
}

export function fitRows({ kind, cross_validation: scores, cautions, notes, verdict }) {
  const rows = [element("li", { className: `verdict ${CLASSES[verdict.grade]}` }, verdict.text)];
  for (const [joint, { nrmse, r }] of Object.entries(scores.torques ?? {})) {
    const text = `${joint}: error ${(100 * nrmse).toFixed(1)} % of range, r ${r.toFixed(2)}`;
    rows.push(element("li", {}, text, plot(scores.plot.torques[joint])));
  }
  const method = scores.method && `, scored ${scores.method}. The plots show ${scores.plot.seconds} s unseen: the reference in white, the estimate in blue`;
  for (const note of [`The ${kind} model${method ?? ""}`, ...notes]) rows.push(element("li", {}, element("small", {}, note)));
  const unsaid = cautions.filter((caution) => !verdict.text.includes(caution));
  return [...rows, ...unsaid.map((caution) => element("li", { className: "warning" }, caution))];
}
