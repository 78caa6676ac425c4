// How a page asks for things. A browser has six connections for all its tabs, so requests wait
// here, where they can still be dropped, and STOP waits nowhere.
import { $, announce, on, say, token } from "./link.js";

const MAX_WAIT_MS = 2000, DEADLINE_MS = 5000, UNCONFIRMED_MS = 1000;
const MOVING = ["mode", "set", "reset", "start", "visit", "resume", "redo"];
const HALTING = ["idle", "abort", "pause"];
// Each lane sends one request at a time, in order. The first in its list is the one under way.
const lanes = { moving: [], halting: [], other: [] };
let lastStop = null, lastState = null;

// Resolves to the monitor's reply, or to { error }.
export async function exchange(path, body, signal) {
  try {
    const headers = { "X-Controllerd-Token": token ?? "" };
    const reply = await fetch(path, { method: "POST", headers, body: JSON.stringify(body), signal });
    const { error, warning } = await reply.json();
    return { error, warning, forbidden: reply.status === 403 };
  } catch {
    return { error: signal?.aborted ? signal.reason : "the monitor did not answer" };
  }
}

// Resolves to whether it was done; a refusal or a warning goes to the "notice" listeners.
export async function post(path, body) {
  const name = body.command === "mode" && body.name === "idle" ? "idle" : body.command ?? body.action;
  const lane = MOVING.includes(name) ? lanes.moving : HALTING.includes(name) ? lanes.halting : lanes.other;
  if (name === "idle" || name === "abort") dropMoves();
  if (name === "mode") {
    for (const waiting of lane.slice(1)) if (waiting.name === "mode") waiting.control.abort(null);
  }
  const request = { name, control: new AbortController(), clicked_ms: Date.now() };
  const { signal } = request.control;
  if (lane === lanes.moving) limitTime(request);

  await turn(lane, request);
  const { error, warning } = await exchange(path, { ...body, clicked_ms: request.clicked_ms }, signal);
  lane.splice(lane.indexOf(request), 1);
  lane[0]?.go();
  const overruled = signal.aborted && signal.reason === null; // by a later click, which has the say
  if (!overruled) announce("notice", error ?? warning ?? "");
  return !overruled && !error;
}

// Resolves when the request is first in its lane, or has been dropped.
function turn(lane, request) {
  return new Promise((resolve) => {
    request.go = () => {
      request.sent = true;
      resolve();
    };
    request.control.signal.onabort = resolve;
    if (lane.push(request) === 1) request.go();
  });
}

// Aborting closes the connection, and the monitor then withdraws the request from the daemon.
function limitTime(request) {
  const giveUp = (why) => request.control.abort(`\`${request.name}\` ${why}; ask again if you still want it`);
  setTimeout(() => request.sent || giveUp("was not sent, as an earlier request is unanswered"), MAX_WAIT_MS);
  // Reconnecting the devices takes longer, and turns nothing on.
  if (request.name !== "reset") setTimeout(giveUp, DEADLINE_MS, "got no answer in time");
}

function dropMoves() {
  for (const request of lanes.moving) request.control.abort(null);
}

// By two roads: other tabs may hold every connection, and the feed may be reconnecting.
export function stop() {
  const body = { command: "stop", clicked_ms: Date.now() };
  say({ ...body, token });
  dropMoves();
  const mine = (lastStop = { ...body, control: new AbortController(), outcome: null });
  exchange("/command", body, mine.control.signal).then(({ error }) => settleStop({ ...body, error }));
  showStop("sent", "STOP sent");
  setTimeout(() => {
    if (lastStop === mine && !mine.outcome) showStop("failed", "STOP sent, but NOT CONFIRMED yet. Use the hardware stop");
  }, UNCONFIRMED_MS);
}

function settleStop({ clicked_ms, error }) {
  if (clicked_ms !== lastStop?.clicked_ms || lastStop.outcome === "confirmed") return;
  lastStop.outcome = error ? "failed" : "confirmed";
  if (error) return showStop("failed", `NOT STOPPED: ${error}. Use the hardware stop`);
  showStop("confirmed", "STOP confirmed");
  lastStop.control.abort(null);
}

function showStop(className, textContent) {
  Object.assign($("stop-news"), { className, textContent });
}

on("stop", settleStop);
on("status", ({ state }) => {
  // A confirmation must not outlive the stop. Bad news stays until it is clicked.
  const wasReset = lastState === "fault" && state !== "fault";
  if (wasReset && lastStop?.outcome === "confirmed") showStop("", "");
  lastState = state;
});

// Esc stops from anywhere, and so does the space bar unless text is being typed.
export function stopOnKey() {
  const isStop = (e) => e.key === "Escape" || (e.key === " " && e.target.type !== "text");
  addEventListener("keyup", (e) => isStop(e) && e.preventDefault(), true);
  addEventListener("keydown", (e) => {
    if (!isStop(e)) return;
    e.preventDefault();
    if (!e.repeat) stop();
  }, true);
  $("stop-news").onclick = () => showStop("", "");
}
