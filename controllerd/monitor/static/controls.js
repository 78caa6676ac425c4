// Modes, the live law's settings, recording and protocols.
import { fitRows } from "./fit.js";
import { $, element, latest, on, setText } from "./link.js";
import { post, stop } from "./requests.js";

const command = (name, more) => post("/command", { command: name, ...more });
const order = (action, text) => post("/protocol", { action, text });
let shownModes, shownFields;

function parsed(text, like) {
  if (typeof like === "string") return text;
  const one = (word) => (word.trim() !== "" && Number.isFinite(Number(word)) ? Number(word) : word.trim());
  return Array.isArray(like) ? text.split(/[;,]\s+|;/).map(one) : one(text);
}

function input({ name, value, choices }, mode) {
  const send = async (wanted) => {
    const done = await command("set", { key: `${mode}.${name}`, value: wanted });
    if (!done && (choices || typeof value === "boolean")) shownFields = null; // show the truth again
  };
  if (typeof value === "boolean") {
    return element("input", { type: "checkbox", name, checked: value, onchange: (e) => send(e.target.checked) });
  }
  if (choices && !Array.isArray(value)) {
    const options = choices.map((choice) => element("option", { selected: choice === value }, String(choice)));
    return element("select", { name, onchange: (e) => send(choices[e.target.selectedIndex]) }, ...options);
  }
  const text = [value].flat().join("; ");
  // Only Enter sends: a half-typed gain must not go to the robot when the focus moves on.
  const onkeydown = (e) => e.key === "Enter" && send(parsed(e.target.value, value));
  return element("input", { type: "text", name, value: text, onkeydown, onblur: (e) => (e.target.value = text) });
}

on("status", (status) => {
  const { modes = [], fields = [], mode, recording } = status;
  // The buttons outlive a change of mode: one that is replaced while pressed loses the click.
  if (!status.unreachable && shownModes !== (shownModes = JSON.stringify(modes))) {
    const button = (name) => element("button", { onclick: () => command("mode", { name }) }, name);
    $("modes").replaceChildren(...modes.map(button));
  }
  for (const button of $("modes").children) button.classList.toggle("chosen", button.textContent === mode);
  if (shownFields !== (shownFields = JSON.stringify([fields, mode]))) {
    $("fields").replaceChildren(...fields.map((field) => element("label", { title: field.about },
      element("span", {}, field.label, element("small", {}, [field.unit, field.bounds].filter(Boolean).join(" · "))),
      input(field, mode))));
  }
  setText("person", status.person ? `Model of ${status.person}` : status.person === null ? "No model is loaded" : "");
  setText("record", recording ? "Stop recording" : "Record");
  setText("recording", recording ? recording.problem ?? recording.path.split("/").pop() : "");
  $("recording").className = recording?.problem ? "alarm" : "";
  $("record").classList.toggle("recording", Boolean(recording));
});

on("protocols", (offered) => {
  $("protocol").replaceChildren(...Object.entries(offered).map(([name, title]) =>
    element("option", { title, selected: name === "calibration" }, name)));
});

on("unsuited", (reasons) => setText("unsuited", reasons.map((why) => `Not offered: ${why}.`).join(" ")));

function showProtocol({ running, progress = {}, news = "", fit, geometry, failed }) {
  const { trial, trials, phase, mode, prompt = "", waiting, scale = [], ends = [] } = progress;
  const range = scale.map((end, n) => (ends[n] ? `${end} = ${ends[n]}` : end)).join(" to ");
  setText("progress", (trials ? `${trial} of ${trials}, ${phase}, ${mode}: ` : "") + prompt + (range && ` (${range})`));
  const measured = geometry && ["shoulder_m", "length_m"].map((k) => `${k} = [${geometry[k].map((v) => v.toFixed(4))}]`);
  setText("news", measured ? `For [robot.wearer]: ${measured.join("; ")}` : news);
  $("news").className = failed ? "alarm" : "";
  $("fit").replaceChildren(...(fit ? fitRows(fit) : []));
  setText("resume", fit ? "Load model" : "Continue");
  setText("abort", fit ? "Discard" : "Abort");
  const shown = { protocol: !running, start: !running, hold: running && !waiting && !fit, abort: running };
  Object.assign(shown, { resume: running && waiting === "resume", redo: running && !fit && trials !== 0, answer: waiting === "answer" });
  for (const [id, visible] of Object.entries(shown)) $(id).hidden = !visible;
}

on("protocol", showProtocol);
on("open", () => showProtocol({}));

function onEnter(id, send) {
  $(id).onkeydown = async (e) => e.key === "Enter" && (await send(e.target.value)) && (e.target.value = "");
}

onEnter("mark", (text) => command("mark", { text }));
onEnter("answer", (text) => order("answer", text));
$("stop").onclick = stop;
$("reset").onclick = () => command("reset");
$("record").onclick = () => command("record", { action: latest.status.recording ? "stop" : "start" });
$("start").onclick = () => order("start", $("protocol").value);
for (const [id, action] of [["hold", "pause"], ["resume", "resume"], ["redo", "redo"], ["abort", "abort"]]) {
  $(id).onclick = () => order(action);
}
