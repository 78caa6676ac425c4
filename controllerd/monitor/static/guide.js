// Beside each task: a picture of it, what to do in everyday words, and what the marks mean.
import { $, element, latest, rings, setText } from "./link.js";
import { drawPicture } from "./pictures.js";
import { HAND, TARGET, TIMING } from "./tasks.js";

const PLAIN = {
  "flex elbow": "bend your elbow", "extend elbow": "straighten your elbow",
  "flex knee": "bend your knee", "extend knee": "straighten your knee",
  "flex shoulder": "lift your arm forward", "extend shoulder": "pull your arm back",
  "flex hip": "lift your thigh", "extend hip": "push your thigh back",
  "flex wrist": "bend your wrist", "extend wrist": "bend your wrist back",
};
let shown = null, phase = null;

export function inPlainWords({ kind, prompt }) {
  if (kind !== "mvc") return prompt;
  const plain = prompt.replace(/(flex|extend) your (\w+)/i, (all, verb, joint) => PLAIN[`${verb.toLowerCase()} ${joint}`] ?? all);
  return plain.charAt(0).toUpperCase() + plain.slice(1);
}

function guides(limb, tip, isWholeLimb) {
  const you = ["●", HAND, `Your ${tip}`], score = ["%", HAND, "The score is how much of the time you were close"];
  const following = isWholeLimb
    ? [`Move your ${limb} so that the white lines lie on the blue ones.`, ["━", TARGET, "Where to be"], ["━", HAND, `Your ${limb}`], score]
    : [`Move your ${limb} so that the white dot stays on the blue one.`,
      ["●", TARGET, "Where to be now"], ["━", `${TARGET}90`, "Where it goes next"], you, score];
  return {
    rest: [`Let your ${limb} rest, as loose as you can. There is nothing else to do.`],
    load: ["The experimenter will hand you the weight, or take it from you."],
    mvc: [`Your ${limb} is held, so it will not move. When asked, push as hard as you can. Stop if it hurts.`,
      ["▮", TIMING.good, "How hard your muscles work"], ["━", HAND, "Your best so far"]],
    track: following,
    copy: [`Move your ${limb} up and down along with the blue dot. Your own ${tip} is not shown.`,
      ["●", TARGET, "Where to be now"], ["━", `${TARGET}90`, "Where it goes next"]],
    reach: ["When a blue spot appears, slide the handle into it in one smooth move.", you,
      ["●", TIMING.good, "Just right"], ["●", TIMING.slow, "Too slow"], ["●", TIMING.fast, "Too fast"], ["●", TIMING.missed, "Missed"]],
    push: ["The handle will not move. Push it so that the white arrow covers the blue one.",
      ["➜", TARGET, "Which way, and how hard"], ["➜", HAND, "Your push"], score],
  };
}

// The short waits and returns inside a task keep its guide, or the panel would flicker.
function taskOf(cue) {
  if (!cue?.trials || cue.kind === "ask") return null;
  if (/^(Take the .* load|Put the load down)$/.test(cue.prompt)) return "load";
  if (["mvc", "reach", "push"].includes(cue.kind)) return cue.kind;
  if (["reach", "push"].includes(shown) && cue.phase === phase) return shown;
  return cue.kind === "rest" ? "rest" : cue.feedback ? "track" : "copy";
}

export function showGuide(cue) {
  const task = taskOf(cue);
  phase = cue?.phase;
  if (task === shown) return;
  shown = task;
  $("guide").hidden = !task;
  if (!task) return;
  const isLeg = [...(latest.rig?.robot?.body_joints ?? []), ...rings.control.members("angle")].some((joint) => /hip|knee|ankle/.test(joint));
  const [words, ...marks] = guides(isLeg ? "leg" : "arm", isLeg ? "foot" : "hand", rings.control.members("angle").length > 2)[task];
  setText("words", words);
  $("marks").replaceChildren(...marks.map(([sign, colour, meaning]) => {
    const mark = element("i", {}, sign);
    mark.style.color = colour;
    return element("li", {}, mark, meaning);
  }));
  drawPicture($("picture"), task, rings.control.members("handle").length ? "above" : isLeg ? "leg" : "arm");
}
