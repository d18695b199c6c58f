// A replay's page: the frames on a timeline, over the whole map.
const { about, frames } = JSON.parse(byId("data").textContent);
frames.sort((a, b) => a.step[0] - b.step[0]);
const steps = frames.map((frame) => frame.step);
const middle = (frame) => {
  const corners = frame.shapes.find((shape) => shape.name === "robot").rows.slice(1);
  return [0, 1].map((i) => corners.reduce((sum, corner) => sum + corner[i], 0) / corners.length);
};
const ground = [
  { name: "map", kind: "cells", rows: about.map.map((cell) => [...cell, about.cell / 2]), colour: [0.78, 0.78, 0.78, 1] },
  { name: "trail", kind: "line", rows: frames.map(middle), colour: [1, 0.5, 0.05, 0.6] },
];
let shown = frames[0];
const stage = new Stage(byId("map"), () => stage.draw([...ground, ...shown.shapes]));

function show(time) {
  shown = frames.find((frame) => frame.step[0] >= time - 1e-3) ?? frames.at(-1);
  byId("scrub").value = time;
  stage.follow(middle(shown));
  stage.draw([...ground, ...shown.shapes]);
  describe([...ground, ...shown.shapes], shown.step);
  chart(byId("chart"), steps, shown.step[0], about.events);
}

function list(id, items, otherwise) {
  for (const item of items.length ? items : [otherwise]) {
    byId(id).appendChild(document.createElement("li")).append(item);
  }
}

const amount = (value, unit) => (value === null ? "not measured" : `${value.toFixed(2)} ${unit}`);
byId("title").textContent = about.title;
list("facts", [
  `${about.seconds.toFixed(1)} s, ${about.scans} scans`,
  `stepped in on ${about.interventions} of ${about.steps} steps`,
  `least clearance ${amount(about.least_clearance, "m")}`,
  `delay ${amount(about.command_delay, "s")}`,
  `acceleration ${amount(about.acceleration, "m/s²")}`,
]);
list("findings", about.findings, "nothing");
list("unknown", about.unknown, "nothing");
list("events", about.events.map(([start, end, reason]) => Object.assign(document.createElement("button"), {
  textContent: `${start.toFixed(1)} to ${end.toFixed(1)} s: ${reason}`,
  onclick: () => show(start),
})), "nowhere");

if (frames.length) {
  Object.assign(byId("scrub"), { max: Math.max(steps.at(-1)[0], 5), oninput: (event) => show(+event.target.value) });
  stage.canvas.addEventListener("pointermove", (event) => event.buttons && stage.pan(event));
  addEventListener("resize", () => show(shown.step[0]));
  stage.fit(ground[1].rows.flatMap(([x, y]) => [[x - 1, y - 1], [x + 1, y + 1]]));
  show(about.events[0]?.[0] ?? 0);
}
