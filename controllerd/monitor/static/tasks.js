// Draws what a cue asks for. The pen's origin is the screen's middle, y is up, and the height is 2.
import { sagittal } from "./limb.js";
import { latest, rings } from "./link.js";

export const TARGET = "#4cb4ff", HAND = "#ffffff";
const FAINT = "#3b4858", AHEAD_S = 3;
export const TIMING = { good: "#3ddc97", slow: "#4c7dff", fast: "#ff5d5d", missed: "#9aa7b8" };
const radians = (degrees) => (degrees * Math.PI) / 180;
const hasHandle = () => rings.control.members("handle").length > 0;
const position = () => rings.control.values(hasHandle() ? "handle" : "angle");
let bestEffort = 0, bestFor = null;

function line(pen, points, colour, width) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round", lineJoin: "round" });
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.stroke();
}

function disc(pen, point, radius, colour) {
  pen.fillStyle = colour;
  pen.beginPath();
  pen.arc(...point, radius, 0, 2 * Math.PI);
  pen.fill();
}

// A vector of the robot's frame, as the seated wearer sees it.
function facing([x, y]) {
  const turn = radians(90 - (latest.rig?.robot?.wearer?.facing_deg ?? -90));
  return [x * Math.cos(turn) - y * Math.sin(turn), x * Math.sin(turn) + y * Math.cos(turn)];
}

function corners(cue) {
  const box = latest.rig?.workspace;
  if (box) return hasHandle() ? [box.min_m, box.max_m] : [box.min_deg.map(radians), box.max_deg.map(radians)];
  const some = cue.targets.length ? cue.targets : [position()];
  return [Math.min, Math.max].map((pick, end) => some[0].map((_, n) => pick(...some.map((p) => p[n])) + (end ? 0.1 : -0.1)));
}

// From the task space to the screen, and how much that magnifies.
function view(cue) {
  const [low, high] = corners(cue);
  // Up on the screen is up in the room, also where a growing angle lowers the limb.
  const height = (p) => sagittal(p).at(-1)[1], up = latest.rig?.chain && height(high) < height(low) ? -1 : 1;
  const flat = (p) => (p.length === 1 ? [0, up * p[0]] : hasHandle() ? facing(p) : sagittal(p).at(-1));
  const shares = [0, 0.5, 1], edge = shares.flatMap((a) => shares.map((b) =>
    flat(low.map((v, n) => v + (n ? b : a) * (high[n] - v)))));
  const [xs, ys] = [0, 1].map((axis) => edge.map((p) => p[axis])).map((v) => [Math.min(...v), Math.max(...v)]);
  const zoom = 1.75 / Math.max(ys[1] - ys[0], (xs[1] - xs[0]) / 1.6);
  const place = (p) => flat(p).map((v, axis) => zoom * (v - ([xs, ys][axis][0] + [xs, ys][axis][1]) / 2));
  return { place, zoom };
}

// One point cannot show a pose of three joints or more, so the whole limb is drawn.
function posture(pen, cue, elapsed) {
  const { targets, target_s: step } = cue, [low, high] = corners(cue);
  const poses = Array.from({ length: 2 ** low.length }, (_, bits) => low.map((v, n) => ((bits >> n) & 1 ? high[n] : v)));
  const all = [...poses, low.map((v, n) => (v + high[n]) / 2)].flatMap(sagittal);
  const spans = [0, 1].map((axis) => all.map((p) => p[axis])).map((v) => [Math.min(...v), Math.max(...v)]);
  const zoom = 1.6 / Math.max(...spans.map(([least, most]) => most - least));
  const drawn = (pose) => sagittal(pose).map((p) => p.map((v, axis) => zoom * (v - (spans[axis][0] + spans[axis][1]) / 2)));
  if (targets.length) line(pen, drawn(targets[Math.min(Math.max(Math.round(elapsed / step), 0), targets.length - 1)]), TARGET, 0.12);
  if (cue.feedback) line(pen, drawn(position()), HAND, 0.04);
}

function track(pen, cue, elapsed) {
  if (position().length > 2) return posture(pen, cue, elapsed);
  const { place } = view(cue), { targets, target_s: step } = cue, here = position();
  if (targets.length) {
    const at = (s) => {
      const row = Math.min(Math.max(s / step, 0), targets.length - 1), n = Math.floor(row);
      return place(targets[n].map((v, axis) => v + (row - n) * (targets[Math.ceil(row)][axis] - v)));
    };
    // With one joint, time runs across the screen; with two, the path unrolls ahead of the hand.
    const times = Array.from({ length: 121 }, (_, n) => (here.length === 1 ? n / 60 - 1 : n / 240) * AHEAD_S);
    line(pen, times.map((s) => (here.length === 1 ? [s / 1.5, at(elapsed + s)[1]] : at(elapsed + s))), `${TARGET}70`, 0.05);
    disc(pen, at(elapsed), 0.085, TARGET);
  }
  if (cue.feedback) disc(pen, place(here), 0.045, HAND);
}

function reach(pen, cue, colour) {
  const { place, zoom } = view(cue);
  disc(pen, place(cue.path[0]), zoom * cue.radius, FAINT);
  disc(pen, place(cue.path.at(-1)), zoom * cue.radius, colour);
  disc(pen, place(position()), 0.03, HAND);
}

function arrow(pen, [x, y], colour, width) {
  const heading = Math.atan2(y, x), size = Math.min(0.14, Math.hypot(x, y) / 2);
  const barb = (turn) => [x - size * Math.cos(heading + turn), y - size * Math.sin(heading + turn)];
  line(pen, [[0, 0], [x, y], barb(0.5), [x, y], barb(-0.5)], colour, width);
}

function push(pen, cue) {
  const scaled = (force) => facing(force).map((v) => (0.75 * v) / Math.hypot(...cue.push));
  arrow(pen, scaled(cue.push), TARGET, 0.1);
  arrow(pen, scaled(rings.control.values("handle_force")), HAND, 0.03);
}

// Nobody knows the maximum yet, so the bar is against the best so far in this direction.
function effort(pen, cue) {
  const level = Math.max(...rings.control.values("envelope"));
  if (bestFor !== (bestFor = cue.step)) bestEffort = 0;
  bestEffort = Math.max(bestEffort, level);
  pen.fillStyle = FAINT;
  pen.fillRect(-0.2, -0.9, 0.4, 1.8);
  pen.fillStyle = TIMING.good;
  pen.fillRect(-0.2, -0.9, 0.4, (1.5 * level) / Math.max(bestEffort, 0.3));
  const best = -0.9 + (1.5 * bestEffort) / Math.max(bestEffort, 0.3);
  line(pen, [[-0.3, best], [0.3, best]], HAND, 0.02);
}

export function drawTask(pen, cue, elapsed, lastReach) {
  if (cue.kind === "mvc" && cue.push.length) effort(pen, cue);
  else if (cue.kind === "push" && hasHandle()) push(pen, cue);
  else if (cue.kind === "reach" && cue.path.length) reach(pen, cue, TARGET);
  else if (lastReach) reach(pen, lastReach.cue, TIMING[lastReach.timing]);
  else if (["track", "still"].includes(cue.kind) && position().length) track(pen, cue, elapsed);
}
