// The page's one connection to the monitor: what it last heard, and how to ask for things.
import { Ring } from "./ring.js";

const STREAMS = ["control", "emg", "timing"];
const STALE_MS = 500;

if (location.hash.length > 1) {
  sessionStorage.token = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
}
addEventListener("hashchange", () => location.reload());

export const token = sessionStorage.token;
export const latest = {};
export const rings = {};
const listeners = {};
let quickest = Infinity;

export function on(kind, listener) {
  (listeners[kind] ??= []).push(listener);
}

function announce(kind, content) {
  latest[kind] = content;
  for (const listener of listeners[kind] ?? []) listener(content);
}

on("layout", (layout) => {
  for (const name of STREAMS) rings[name] = new Ring(layout.streams[name], layout.bin_s);
});

function takeSamples(numbers) {
  for (let at = 0; at < numbers.length; ) {
    const [code, rows, width, acquired] = numbers.subarray(at, (at += 4));
    const ring = rings[STREAMS[code]];
    ring?.add(numbers.subarray(at, at + rows * width), width);
    at += rows * width;
    // Against the quickest delivery so far, so that a backlog is stale and another PC's clock is not.
    if (code === 0) quickest = Math.min(quickest, Date.now() - acquired);
    if (ring) ring.acquired = acquired;
  }
}

export function isFresh(name) {
  return Date.now() - rings[name]?.acquired - quickest < STALE_MS;
}

export function connect() {
  const socket = new WebSocket(`ws://${location.host}/feed`);
  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    quickest = Infinity;
    announce("open");
  };
  socket.onmessage = ({ data }) => {
    if (typeof data !== "string") return takeSamples(new Float64Array(data));
    const { kind, content } = JSON.parse(data);
    announce(kind, content);
  };
  socket.onclose = () => {
    announce("status", { unreachable: "the monitor is not running", gone: true });
    setTimeout(connect, 500);
  };
}

// Resolves to whether it was done; a refusal goes to the "refusal" listeners.
export async function post(path, body) {
  let error = null;
  try {
    const headers = { "X-Controllerd-Token": token ?? "" };
    const reply = await fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
    if (!reply.ok) error = (await reply.json()).error;
  } catch {
    error = "the monitor did not answer";
  }
  if (error && body.command === "stop") error = `NOT STOPPED: ${error}. Use the hardware stop`;
  announce("refusal", error);
  return !error;
}

export const $ = (id) => document.getElementById(id);

// Text only ever enters the page as text.
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// Esc stops from anywhere, and so does the space bar unless text is being typed.
export function stopOnKey() {
  const isStop = (e) => e.key === "Escape" || (e.key === " " && e.target.type !== "text");
  addEventListener("keyup", (e) => isStop(e) && e.preventDefault(), true);
  addEventListener("keydown", (e) => {
    if (!isStop(e)) return;
    e.preventDefault();
    if (!e.repeat) post("/command", { command: "stop" });
  }, true);
}
