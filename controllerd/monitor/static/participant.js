import { inPlainWords, showGuide } from "./guide.js";
import { $, connect, isFresh, latest, on, rings, say, setText } from "./link.js";
import { showQuestion } from "./questions.js";
import { stopOnKey } from "./requests.js";
import { drawTask } from "./tasks.js";

const TIMING_WORDS = { good: "Just right", slow: "Too slow", fast: "Too fast", missed: "Missed" };
const FEEDBACK_MS = 1200, HEARTBEAT_MS = 150;
let scores = [], timing = "", lastCue = null, lastReach = null, lastBeat = 0;

on("open", () => (scores = []));
on("notice", (text) => text && setText("notice", text));

on("cue", (cue) => {
  if (cue?.kind === "reach") lastCue = cue;
  showQuestion(cue);
  setText("notice", "");
});

on("event", ({ event, details }) => {
  if (event !== "result") return;
  if (details.protocol) scores = [];
  if (Number.isFinite(details.score)) scores.push(details.score);
  timing = TIMING_WORDS[details.timing] ?? "";
  if (timing && lastCue) lastReach = { cue: lastCue, timing: details.timing, until: Date.now() + FEEDBACK_MS };
  const mean = scores.reduce((a, b) => a + b, 0) / scores.length;
  setText("score", scores.length ? `${timing || `Last ${scores.at(-1)}`} · Score ${mean.toFixed(0)}` : "");
});

function frame() {
  requestAnimationFrame(frame);
  const canvas = $("task"), pen = canvas.getContext("2d"), fresh = isFresh("control");
  const stopped = fresh && latest.layout.states.split(",")[rings.control.value("state")] === "fault";
  const cue = fresh && !stopped && latest.cue?.kind !== "end" ? latest.cue : null;
  const elapsed = cue ? rings.control.time - cue.time : 0, left = cue ? cue.duration_s - elapsed : 0;
  document.body.className = fresh && !stopped ? "" : "lost";
  const idle = latest.cue?.kind === "end" ? "Thank you" : "Please wait";
  setText("prompt", !fresh ? "No signal. Please relax" : stopped ? "Stopped. Please relax" : cue ? inPlainWords(cue) : idle);
  // A score in view would colour the answer.
  $("score").hidden = !cue?.trials || cue.kind === "ask" || !cue.feedback;
  showGuide(cue);
  // From here, so that a screen that is hidden or frozen falls silent too. A trial then pauses.
  if (fresh && Date.now() - lastBeat > HEARTBEAT_MS) {
    lastBeat = Date.now();
    say("screen");
  }
  setText("countdown", left > 0 && cue.duration_s >= 2 ? String(Math.ceil(left)) : "");
  setText("trial", cue?.trials ? `${cue.trial} of ${cue.trials}` : "");

  canvas.width = canvas.clientWidth * devicePixelRatio; // which also clears it
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const unit = Math.min(canvas.height / 2, canvas.width / 3);
  pen.setTransform(unit, 0, 0, -unit, canvas.width / 2, canvas.height / 2);
  if (cue) drawTask(pen, cue, elapsed, lastReach?.until > Date.now() ? lastReach : null);
}

$("full").onclick = () => document.documentElement.requestFullscreen();
stopOnKey();
connect();
requestAnimationFrame(frame);
