// Where the limb is, in metres from the shoulder, with y up on the screen.
import { latest, rings } from "./link.js";

const member = (label) => label.slice(label.indexOf(".") + 1);

// Shoulder, elbow and hand, for joint angles that are named as the rig names them.
export function sagittal(angles) {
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
  const points = limbPoints().filter((point) => point.every(Number.isFinite));
  svg.querySelector("polyline").setAttribute("points", points.map(([x, y]) => `${x},${-y}`).join(" "));
  svg.querySelectorAll("circle").forEach((joint, n) => {
    const [x, y] = points[n] ?? [9, 9];
    joint.setAttribute("cx", x);
    joint.setAttribute("cy", -y);
  });
}
