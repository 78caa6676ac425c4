// Where the limb is, in metres from its first joint, with y up on the screen.
import { latest, rings } from "./link.js";

const member = (label) => label.slice(label.indexOf(".") + 1);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

// Rodrigues' formula.
function turned(v, axis, angle) {
  const cos = Math.cos(angle), sin = Math.sin(angle), along = (1 - cos) * dot(axis, v);
  return v.map((value, n) => {
    const a = (n + 1) % 3, b = (n + 2) % 3;
    return cos * value + sin * (axis[a] * v[b] - axis[b] * v[a]) + along * axis[n];
  });
}

// Each joint and the tip, seen along the direction that most of the axes share.
function chainPoints({ links, axes }, angles) {
  let points = [[0, 0, 0]];
  for (let j = links.length - 1; j >= 0; j--) {
    points = [[0, 0, 0], ...points.map((p) => turned(p.map((v, n) => v + links[j][n]), axes[j], angles[j]))];
  }
  const facing = [0, 1, 2].map((n) => axes.reduce((sum, axis) => sum + Math.abs(axis[n]), n === 1 ? 0.5 : 0));
  const unseen = facing.indexOf(Math.max(...facing));
  return points.map((p) => p.filter((_, n) => n !== unseen));
}

// Each joint and then the hand or the foot, for joint angles that are named as the rig names them.
export function sagittal(angles) {
  if (latest.rig?.chain) return chainPoints(latest.rig.chain, angles);
  const names = rings.control.members("angle").map(member), height = Number(latest.layout.height_m);
  if (!names.includes("elbow")) return [[0, -0.3], [-0.3 * Math.sin(angles[0]), 0.3 * Math.cos(angles[0]) - 0.3]];
  const upper = angles[names.indexOf("shoulder")] ?? 0, fore = upper + angles[names.indexOf("elbow")];
  const elbow = [0.186 * height * Math.sin(upper), -0.186 * height * Math.cos(upper)];
  return [[0, 0], elbow, [elbow[0] + 0.146 * height * Math.sin(fore), elbow[1] - 0.146 * height * Math.cos(fore)]];
}

export function limbPoints() {
  const control = rings.control;
  if (control.members("arm_angle").length) {
    // Seen from above: the same chain, turned so that an angle of zero points out to the side.
    const [shoulder, elbow] = control.values("arm_angle"), height = Number(latest.layout.height_m);
    const joint = [0.186 * height * Math.cos(shoulder), 0.186 * height * Math.sin(shoulder) - 0.45];
    const fore = shoulder + elbow;
    return [[0, -0.45], joint, [joint[0] + 0.146 * height * Math.cos(fore), joint[1] + 0.146 * height * Math.sin(fore)]];
  }
  return control.members("angle").length ? sagittal(control.values("angle")) : [];
}

export function drawLimb(svg) {
  const chain = latest.rig?.chain;
  const reach = chain ? chain.links.reduce((sum, link) => sum + Math.hypot(...link), 0) : 0;
  // A chain may point any way, so it is scaled to a circle in the middle of the picture.
  const place = ([x, y]) => (reach ? [0.125 + (0.46 * x) / reach, 0.135 - (0.46 * y) / reach] : [x, -y]);
  const points = limbPoints().filter((point) => point.every(Number.isFinite)).map(place);
  svg.querySelector("polyline").setAttribute("points", points.join(" "));
  while (svg.querySelectorAll("circle").length < points.length) svg.append(svg.lastElementChild.cloneNode());
  svg.querySelectorAll("circle").forEach((joint, n) => {
    const [x, y] = points[n] ?? [9, 9];
    joint.setAttribute("cx", x);
    joint.setAttribute("cy", y);
  });
}
