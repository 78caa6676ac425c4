// The page's one connection to the monitor, and what it last heard there.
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
let quickest = Infinity, socket = null;

export function on(kind, listener) {
  (listeners[kind] ??= []).push(listener);
}

export function announce(kind, content) {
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
  socket = new WebSocket(`ws://${location.host}/feed`);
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

export function say(message) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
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
