// Draws the shapes of picture.py, and the chart under them. The live view and a replay share this.
"use strict";

const STATUS_COLOURS = { ok: "#81c995", margin: "#fdd663", braking: "#fdd663", infeasible: "#fcad70" };
const LABELS = { holding: "holds it back", unseen: "edge of seen space", backup: "backup path" };
const byId = (id) => document.getElementById(id);
const css = ([r, g, b, a]) => `rgba(${255 * r}, ${255 * g}, ${255 * b}, ${a})`;

/** Sizes the canvas to the screen's pixels, and clears it. */
function blank(canvas) {
  const { width, height } = canvas.getBoundingClientRect();
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  return { pen, width, height };
}

/** A map that the wheel zooms and a drag moves. `scale` is in pixels a metre. */
class Stage {
  constructor(canvas, redraw) {
    Object.assign(this, { canvas, centre: [0, 0], scale: 60, moved: false });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.scale = Math.min(Math.max(this.scale * Math.exp(-event.deltaY / 600), 0.2), 2000);
      redraw();
    }, { passive: false });
    this.pan = (event) => {
      this.centre = [this.centre[0] - event.movementX / this.scale, this.centre[1] + event.movementY / this.scale];
      this.moved = true;
      redraw();
    };
  }

  fit(points) {
    const { width, height } = this.canvas.getBoundingClientRect();
    const ends = [0, 1].map((i) => points.reduce(
      ([low, high], point) => [Math.min(low, point[i]), Math.max(high, point[i])], [Infinity, -Infinity]));
    this.centre = ends.map(([low, high]) => (low + high) / 2);
    this.scale = Math.min(width / (ends[0][1] - ends[0][0] + 4), height / (ends[1][1] - ends[1][0] + 4));
  }

  /** Keeps a point well inside the view, unless the user has moved that. */
  follow(point) {
    const { width, height } = this.canvas.getBoundingClientRect();
    [width, height].forEach((size, i) => {
      const room = (0.42 * size) / this.scale;
      if (!this.moved) this.centre[i] = Math.min(Math.max(this.centre[i], point[i] - room), point[i] + room);
    });
  }

  placeOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [
      this.centre[0] + (event.clientX - box.left - box.width / 2) / this.scale,
      this.centre[1] - (event.clientY - box.top - box.height / 2) / this.scale,
    ];
  }

  draw(shapes) {
    const { pen, width, height } = blank(this.canvas);
    const at = ([x, y]) => [width / 2 + (x - this.centre[0]) * this.scale, height / 2 - (y - this.centre[1]) * this.scale];
    for (const { kind, rows, colour } of shapes.filter((shape) => shape.kind !== "text")) {
      pen.fillStyle = pen.strokeStyle = css(colour);
      pen.lineWidth = 2;
      pen.beginPath();
      rows.forEach((row, index) => {
        const [x, y] = at(row);
        const radius = Math.max(row[2] * this.scale, 1);
        if (kind === "cells") pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
        else if (kind === "discs") { pen.moveTo(x + radius, y); pen.arc(x, y, radius, 0, 2 * Math.PI); }
        else if (kind === "segments" && index % 2 === 0) pen.moveTo(x, y);
        else pen.lineTo(x, y);
      });
      if (kind === "discs" || kind === "cells") pen.fill(); else pen.stroke();
    }
    const metres = 10 ** Math.floor(Math.log10(200 / this.scale));
    pen.fillStyle = "#202124";
    pen.fillRect(12, height - 12, metres * this.scale, 2);
    pen.fillText(`${metres} m`, 12, height - 18);
  }
}

/** Says in words what a frame shows. `step` is an entry of a history. */
function describe(shapes, step) {
  const [time, , safeFor, status] = step;
  const promise = safeFor === null ? "safe for ever" : safeFor ? `safe for ${safeFor.toFixed(1)} s` : "no promise";
  byId("status").textContent = `${time.toFixed(1)} s, ${status}, ${promise}`;
  byId("reason").textContent = shapes.find((shape) => shape.name === "reason")?.text ?? "";
  for (const { name, kind, colour } of shapes) {
    if (kind === "text" || byId(`legend-${name}`)) continue;
    const entry = Object.assign(document.createElement("span"), { id: `legend-${name}` });
    entry.append(document.createElement("i"), LABELS[name] ?? name);
    entry.firstChild.style.background = css(colour);
    byId("legend").append(entry);
  }
}

/** Gains, safe_for and status over time. `spans` are marked, and so is the time `now`. */
function chart(canvas, history, now, spans = []) {
  const { pen, width, height } = blank(canvas);
  const [left, first, last] = [80, history[0][0], Math.max(history.at(-1)[0], history[0][0] + 5)];
  const x = (time) => left + ((time - first) / (last - first)) * (width - left - 18);
  const row = (height - 44) / 2;
  const line = (top, colour, share) => {
    pen.strokeStyle = colour;
    pen.beginPath();
    for (const step of history) pen.lineTo(x(step[0]), top + 6 + (row - 12) * (1 - share(step)));
    pen.stroke();
  };
  pen.fillStyle = "rgba(217, 48, 37, 0.25)";
  for (const [from, to] of spans) pen.fillRect(x(from), 0, Math.max(x(to) - x(from), 2), 2 * row);
  const gains = history.flatMap((step) => step[1]).filter((gain) => gain > 0);
  const [low, high] = [Math.min(...gains, 1e9), Math.max(...gains, 1e-9)];
  history[0][1].forEach((_, i) => line(0, i ? "#ff7f0e" : "#1f77b4",
    (step) => Math.log(Math.max(step[1][i], low) / low) / (Math.log(high / low) || 1)));
  line(row, "#188038", (step) => (step[2] === null ? 1 : 0.85 * Math.min(step[2] / 5, 1)));
  history.forEach((step, i) => {
    pen.fillStyle = STATUS_COLOURS[step[3]] ?? "#d93025";
    pen.fillRect(x(step[0]), 2 * row + 4, x((history[i + 1] ?? step)[0]) - x(step[0]) + 1, 14);
  });
  pen.fillStyle = "#202124";
  pen.fillRect(x(now), 0, 1, 2 * row + 20);
  pen.fillStyle = "#5f6368";
  const range = gains.length ? `${+low.toPrecision(2)} to ${+high.toPrecision(2)}` : "";
  [["gains", 24], [range, 40], ["safe_for", row + 24], ["0 to 5 s, ∞", row + 40], ["status", 2 * row + 15]]
    .forEach(([text, y]) => pen.fillText(text, 10, y));
  pen.fillText(`${first.toFixed(0)} s`, left, height - 8);
  pen.textAlign = "right";
  pen.fillText(`${last.toFixed(0)} s`, width - 18, height - 8);
}
