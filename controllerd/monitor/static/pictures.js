// A seated person doing each task, in a square of 100 units with y down.
import { HAND, TARGET } from "./tasks.js";

const BODY = "#6b7a8f", FURNITURE = "#3b4858", EFFORT = "#ffd24a";

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

const stroke = (points, colour, width) => shape("polyline", { points: points.join(" "), stroke: colour, "stroke-width": width });
const disc = ([cx, cy], r, fill) => shape("circle", { cx, cy, r, fill });
const moved = ([x, y], dx, dy) => [x + dx, y + dy];

function arrow(from, to, colour) {
  const heading = Math.atan2(to[1] - from[1], to[0] - from[0]);
  const barb = (turn) => moved(to, -6 * Math.cos(heading + turn), -6 * Math.sin(heading + turn));
  return stroke([from, to, barb(0.6), to, barb(-0.6)], colour, 2.5);
}

// For each view: the person without the working limb, then that limb at rest and at work.
const CHAIR = [[20, 34], [20, 68], [46, 68], [46, 96], [46, 68], [22, 68], [22, 96]];
const TRUNK = () => [stroke(CHAIR, FURNITURE, 3), disc([31, 13], 9, BODY), stroke([[30, 29], [29, 60]], BODY, 13)];
const VIEWS = {
  arm: {
    body: () => [...TRUNK(), stroke([[29, 61], [55, 61], [55, 93], [64, 93]], BODY, 8)],
    resting: [[30, 29], [32, 50], [35, 72]], working: [[30, 29], [41, 47], [64, 41]],
  },
  leg: {
    body: () => [...TRUNK(), stroke([[30, 29], [38, 46], [50, 53]], BODY, 6)],
    resting: [[29, 61], [55, 61], [55, 92]], working: [[29, 61], [52, 61], [74, 76]],
  },
  above: {
    body: () => [stroke([[6, 6], [94, 6], [94, 70], [6, 70], [6, 6]], FURNITURE, 2), stroke([[24, 86], [58, 86]], BODY, 13), disc([41, 85], 10, "#8b9ab0")],
    resting: [[60, 85], [70, 64], [50, 46]], working: [[60, 85], [70, 64], [50, 46]],
  },
};

// What is drawn about the hand or the foot.
const bothWays = (tip) => [arrow(moved(tip, 14, 0), moved(tip, 14, -20), TARGET), arrow(moved(tip, 14, 0), moved(tip, 14, 20), TARGET)];
const AROUND = {
  rest: () => [[62, 20, 7], [75, 10, 10]].map(([x, y, size]) => stroke([[x, y], [x + size, y], [x, y + size], [x + size, y + size]], TARGET, 2)),
  load: (tip) => [stroke([moved(tip, 0, -9), moved(tip, 0, 9)], EFFORT, 3), ...[-11, 11].map((dy) => stroke([moved(tip, -5, dy), moved(tip, 5, dy)], EFFORT, 6))],
  mvc: (tip) => [...[-8, 8].map((dy) => stroke([moved(tip, -7, dy), moved(tip, 9, dy)], TARGET, 5)),
    arrow(moved(tip, 18, -3), moved(tip, 18, -22), EFFORT), arrow(moved(tip, 18, 3), moved(tip, 18, 22), EFFORT)],
  track: (tip) => [disc(tip, 8, TARGET), ...bothWays(tip)],
  copy: bothWays,
  reach: (tip) => [disc(moved(tip, -22, -26), 6, TARGET), arrow(moved(tip, -5, -6), moved(tip, -16, -19), TARGET)],
  push: (tip) => [disc(tip, 8, FURNITURE), arrow(moved(tip, -6, -7), moved(tip, -22, -26), TARGET)],
};

export function drawPicture(svg, task, view) {
  const { body, resting, working } = VIEWS[view], limb = task === "rest" ? resting : working, tip = limb.at(-1);
  svg.replaceChildren(...body(), ...AROUND[task](tip), stroke(limb, HAND, 5.5), disc(tip, 4.5, HAND));
}
