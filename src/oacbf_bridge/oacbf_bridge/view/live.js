// Asks for the latest frame again and again, and sends clicks and drags back.
"use strict";

let frame = null;
let grip = null; // the obstacle under a pressed pointer, and how far the pointer has gone
const stage = new Stage(byId("map"), () => frame && stage.draw(frame.shapes));
const rowsOf = (...names) => frame.shapes.filter((shape) => names.includes(shape.name)).flatMap((shape) => shape.rows);

function send(order) {
  if (frame.takes_orders) fetch("order", { method: "POST", body: JSON.stringify(order) }).catch(() => {});
}

stage.canvas.addEventListener("pointerdown", (event) => {
  if (!frame) return;
  const [x, y] = stage.placeOf(event);
  const obstacle = frame.movable.findIndex(([a, b, radius]) => Math.hypot(a - x, b - y) < radius + 4 / stage.scale);
  const [a, b] = frame.movable[obstacle] ?? [x, y];
  grip = { obstacle, offset: [a - x, b - y], travel: 0 };
  stage.canvas.setPointerCapture(event.pointerId);
});
stage.canvas.addEventListener("pointermove", (event) => {
  if (!grip || (grip.travel += Math.hypot(event.movementX, event.movementY)) < 4) return;
  if (grip.obstacle < 0) stage.pan(event);
  else send({ obstacle: grip.obstacle, place: stage.placeOf(event).map((value, i) => value + grip.offset[i]) });
});
stage.canvas.addEventListener("pointerup", (event) => {
  if (grip && grip.travel < 4 && grip.obstacle < 0) send({ place: stage.placeOf(event) });
  grip = null;
});

async function refresh() {
  let next;
  try {
    next = await (await fetch("frame")).json();
  } catch {
    byId("status").textContent = "oacbf has ended";
    return;
  }
  if (next.shapes.length) {
    const first = !frame;
    frame = next;
    if (first) stage.fit([...rowsOf("robot", "goal", "route", "unseen"), ...frame.movable.filter((disc) => disc[2] < 10)]);
    if (!grip) stage.follow(rowsOf("robot")[0]);
    byId("title").textContent = frame.title;
    byId("hint").textContent = frame.takes_orders
      ? "Click to set a goal. Drag an obstacle or the map, and scroll to zoom."
      : "This view sends no commands. Drag the map, and scroll to zoom.";
    stage.draw(frame.shapes);
    describe(frame.shapes, frame.history.at(-1));
    chart(byId("chart"), frame.history, frame.history.at(-1)[0]);
  }
  setTimeout(refresh, 80);
}
refresh();
