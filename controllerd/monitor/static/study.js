// A study's participants, and how far the one in the rig is.
import { $, element, latest, on, setText } from "./link.js";
import { post } from "./requests.js";

const named = (code, simulated) => code + (simulated ? " (simulated)" : "");
const known = () => latest.study?.participants.find(({ code }) => code === $("code").value.trim());
const isUnderWay = (person) => Boolean(person?.last && person.last.visit === person.next);
let standing = null;

function showForm() {
  const person = known();
  $("body").hidden = Boolean(person);
  $("again").hidden = !isUnderWay(person);
  setText("visit", isUnderWay(person) ? "Resume visit" : "Start visit");
}

function rosterRow(person) {
  const { code, simulated, next, last } = person;
  const progress = isUnderWay(person) ? `visit ${next}, ${last.trials} of ${last.planned} trials` : `visit ${next} is next`;
  return element("li", {}, `${named(code, simulated)}: ${next ? progress : "finished"}`);
}

on("study", ({ name, participants, problem = "" }) => {
  $("study").hidden = false;
  setText("study-name", name);
  setText("study-problem", problem);
  setText("enrolled", `${participants.length} enrolled, ${participants.filter(({ next }) => !next).length} finished`);
  $("roster").replaceChildren(...participants.map(rosterRow));
  $("codes").replaceChildren(...participants.filter(({ next }) => next).map(({ code }) => element("option", { value: code })));
  showForm();
});

function showStanding(news) {
  standing = news;
  const { participant, simulated, visit, visits, part, order } = standing;
  setText("in-rig", `${named(participant, simulated)}, visit ${visit} of ${visits}: ${part}`);
  $("parts").replaceChildren(...order.map((name) => element("li", { className: name === part ? "now" : "" }, name)));
  Object.assign($("so-far"), { hidden: false, max: standing.planned, value: standing.trials });
}

on("visit", showStanding);
on("event", ({ event, details }) => event === "result" && details?.standing?.order && showStanding(details.standing));
on("cue", (cue) => {
  if (cue?.trial && standing?.order.includes(standing.part)) $("so-far").value = standing.before + cue.trial - 1;
});
on("protocol", ({ running }) => ($("enrol").hidden = Boolean(running)));
on("open", () => ($("enrol").hidden = false));

$("code").oninput = showForm;
$("enrol").onsubmit = async (event) => {
  event.preventDefault();
  const number = (id) => ($(id).value ? $(id).valueAsNumber : null);
  const body = known() ? {} : { height_m: number("height_m"), mass_kg: number("mass_kg"), side: $("arm").value };
  const recalibrate = !$("again").hidden && $("recalibrate").checked;
  if (!(await post("/protocol", { action: "visit", text: $("code").value.trim(), recalibrate, ...body }))) return;
  // The next participant must not inherit these.
  $("height_m").value = $("mass_kg").value = "";
  $("arm").value = "right";
  $("recalibrate").checked = false;
};
