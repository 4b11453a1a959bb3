// A point collection on a node's page: a sample coloured by owner, with a query's result on top.

import { $, attempt, cancel, fill, html, svg } from "./dom.js";
import { counted, hue, nodeName, number } from "./format.js";
import { list } from "./request.js";
import { BOTTOM, LEFT, RIGHT, TOP, View } from "./view.js";

const SAMPLE = 3000;
const OWNERS_NAMED = 8;

// A press that moves less far than this is a click.
const LEAST_DRAG = 4;

// A button, or a notch of the wheel, zooms by so much.
const ZOOM = 1.5;

const rectangle = (kind, [[x1, y1], [x2, y2]]) =>
  svg("rect", { class: kind, x: Math.min(x1, x2), y: Math.min(y1, y2), width: Math.abs(x2 - x1), height: Math.abs(y2 - y1) });

export class Plot {
  #figure;
  #picture;
  #zoom;
  #on;
  #collection;
  #sample = [];
  #total = 0;
  #found = [];
  #region;
  #view;
  #adjusted = false; // the user has chosen the view, so it stays when the points change
  #pressedAt;
  #panning = false;

  // on.onBox is given two corners, and on.onPlace a point, as a form takes them.
  constructor(figure, on) {
    [this.#figure, this.#picture, this.#zoom, this.#on] = [figure, $("svg", figure), $("button", figure), on];
    this.#picture.addEventListener("pointerdown", (event) => this.#press(event));
    this.#picture.addEventListener("pointermove", (event) => this.#drag(event));
    this.#picture.addEventListener("pointerup", (event) => this.#release(event));
    this.#picture.addEventListener("pointercancel", () => this.#endDrag());
    this.#zoom.addEventListener("click", () => {
      this.#adjusted = !this.#adjusted;
      if (this.#adjusted) this.#view = new View(this.#found.map(({ point }) => point), this.#collection.geo);
      this.#draw();
    });
    $("[name=in]", figure).addEventListener("click", () => this.#adjust((view) => view.zoom(ZOOM)));
    $("[name=out]", figure).addEventListener("click", () => this.#adjust((view) => view.zoom(1 / ZOOM)));
    this.#picture.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.#adjust((view) => view.zoom(ZOOM ** -Math.sign(event.deltaY), this.#where(event)));
    }, { passive: false });
  }

  showNothing() {
    cancel(this.#figure);
    [this.#collection, this.#adjusted, this.#sample] = [undefined, false, []];
    this.#figure.hidden = true;
  }

  // showSample takes a new sample each time, since points may have moved while their number stayed the same.
  showSample(collection, loads) {
    if (!collection?.dims) return this.showNothing();
    if (!loads) return;
    [this.#collection, this.#figure.hidden] = [collection, false];
    this.#total = loads.reduce((sum, load) => sum + load.owned, 0);
    return attempt(this.#figure, async (signal) => {
      this.#sample = await list("v1/sample", { collection: collection.name, limit: SAMPLE }, signal);
      this.#draw();
    });
  }

  showResult(records = [], region = undefined) {
    [this.#found, this.#region] = [records.filter(({ point }) => point), region];
    this.#draw();
  }

  #adjust(change) {
    if (!this.#view) return;
    change(this.#view);
    this.#adjusted = true;
    this.#draw();
  }

  #draw() {
    if (!this.#collection) return;
    const points = [...this.#sample, ...this.#found].map(({ point }) => point);
    const owners = [...Map.groupBy(this.#sample, ({ owner }) => owner)];
    if (!this.#adjusted) this.#view = points.length > 0 ? new View(points, this.#collection.geo) : undefined;
    const field = { x: LEFT, y: TOP, width: RIGHT - LEFT, height: BOTTOM - TOP };
    fill(this.#picture, this.#view && [
      svg("rect", { class: "field", ...field }),
      this.#view.grid(this.#collection.dims),
      svg("svg", { ...field, viewBox: Object.values(field).join(" ") }, this.#dots(owners), this.#result()),
    ]);
    fill($("small", this.#figure), this.#caption());
    fill(this.#zoom, this.#adjusted ? "Show all" : "Zoom to the result").hidden = !this.#adjusted && this.#found.length === 0;
    fill($(".legend", this.#figure),
      owners.slice(0, OWNERS_NAMED).map(([id], rank) => html("span", hue("owner", rank), nodeName(id))),
      owners.length > OWNERS_NAMED && `and ${number(owners.length - OWNERS_NAMED)} more`);
  }

  #caption() {
    if (this.#sample.length === 0) return "The collection has no points yet.";
    const shown = this.#sample.length < this.#total ? `${number(this.#sample.length)} of ${counted(this.#total, "point")}` : counted(this.#sample.length, "point");
    const flattened = this.#collection.dims > 2 ? " by their first two coordinates" : "";
    return `${shown}${flattened}, coloured by owner. Drag for a box, or click for the nearest.`;
  }

  // #dots draws one path for each owner, which is far lighter than an element for each point.
  #dots(owners) {
    const dot = ({ point }) => `M${this.#view.place(point).map((x) => x.toFixed(1)).join(" ")}h0`;
    return svg("g", { class: "sample", "--dot": this.#sample.length > 1000 && !this.#adjusted ? 2.4 : 4.5 },
      owners.map(([id, points], rank) => svg("path", { ...hue("owner", rank), d: points.map(dot).join("") }, svg("title", {}, id))));
  }

  #result() {
    const { at, box } = this.#region ?? {};
    const r = this.#found.length > 100 ? 2 : 3.5;
    return [
      at ? svg("path", { class: "asked", d: `M${this.#view.place(at).join(" ")}m-8 0h16m-8-8v16` })
        : box && this.#view.rectangles(box).map((corners) => rectangle("asked", corners)),
      svg("g", { class: "found" }, this.#found.map(({ key, point }) => {
        const [cx, cy] = this.#view.place(point);
        return svg("circle", { cx, cy, r }, svg("title", {}, key ?? ""));
      })),
    ];
  }

  #where({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.#picture.getScreenCTM().inverse());
    return [x, y];
  }

  #press(event) {
    if (!this.#view || event.button !== 0) return;
    this.#pressedAt = this.#where(event);
    this.#panning = event.shiftKey || $("[name=pan]", this.#figure).checked;
    this.#picture.setPointerCapture(event.pointerId);
  }

  #drag(event) {
    if (!this.#pressedAt) return;
    if (this.#panning) {
      const from = this.#pressedAt;
      this.#pressedAt = this.#where(event);
      this.#adjust((view) => view.pan(from, this.#pressedAt));
      return;
    }
    $(".dragged", this.#picture)?.remove();
    this.#picture.append(rectangle("dragged", [this.#pressedAt, this.#where(event)]));
  }

  #endDrag() {
    this.#pressedAt = undefined;
    $(".dragged", this.#picture)?.remove();
  }

  #release(event) {
    const [from, to] = [this.#pressedAt, this.#where(event)];
    this.#endDrag();
    if (!from || !this.#view || this.#panning) return;
    const gap = ([x, y]) => Math.hypot(x - to[0], y - to[1]);
    if (gap(from) < LEAST_DRAG) {
      // Coordinates that the picture does not show are those of the point under the pointer.
      const distance = ({ point }) => gap(this.#view.place(point));
      const shown = [...this.#sample, ...this.#found];
      if (shown.length === 0) return;
      const nearest = shown.reduce((best, other) => (distance(other) < distance(best) ? other : best));
      this.#on.onPlace(this.#view.pointAt(to, nearest.point).join(","));
      return;
    }
    const open = Array(this.#collection.dims).fill("*");
    const least = [Math.min(from[0], to[0]), Math.max(from[1], to[1])];
    const greatest = [Math.max(from[0], to[0]), Math.min(from[1], to[1])];
    this.#on.onBox(...[least, greatest].map((corner) => this.#view.pointAt(corner, open).join(",")));
  }
}
