// A question's scale: numbered buttons, a continuous line, or a box for text.
import { $, element, latest } from "./link.js";
import { post } from "./requests.js";

const MAX_BUTTONS = 21;

async function send(answer) {
  const asked = latest.cue;
  if ((await post("/protocol", { action: "answer", text: String(answer) })) && latest.cue === asked) $("scale").replaceChildren();
}

const row = (...children) => element("div", { className: "row" }, ...children);
const hint = (text) => element("p", { className: "hint" }, text);
const endsOf = ({ ends, scale }) => row(...(ends.length ? ends : scale).map((end) => element("span", {}, String(end))));
const doneButton = (answer, more) => element("button", { className: "done", onclick: () => send(answer()), ...more }, "Done");

function buttons(cue) {
  const [low, high] = cue.scale;
  const button = (_, n) => element("button", { className: "rating", onclick: () => send(low + n) }, String(low + n));
  return [row(...Array.from({ length: high - low + 1 }, button)), ...(cue.ends.length ? [endsOf(cue)] : [])];
}

// It has no mark until it is touched, as one in the middle would draw answers toward it.
function line(cue) {
  const [min, max] = cue.scale, step = cue.answer === "whole" ? 1 : (max - min) / 400;
  const slider = element("input", { type: "range", className: "untouched", ariaLabel: cue.prompt, min, max, step });
  const done = doneButton(() => slider.value, { disabled: true });
  slider.onpointerdown = slider.oninput = () => {
    slider.className = "";
    done.disabled = false;
  };
  return [hint("Mark your answer anywhere on the line"), slider, endsOf(cue), done];
}

function box(cue) {
  const input = element("input", { type: "text", maxLength: 500, ariaLabel: cue.prompt });
  return [hint("Please give no names"), input, doneButton(() => input.value.trim() || "skip")];
}

function formOf(cue) {
  if (cue?.kind !== "ask") return [];
  if (cue.answer === "text") return box(cue);
  if (cue.scale.length < 2) return [];
  return cue.answer === "whole" && cue.scale[1] - cue.scale[0] < MAX_BUTTONS ? buttons(cue) : line(cue);
}

export function showQuestion(cue) {
  $("scale").replaceChildren(...formOf(cue));
}
