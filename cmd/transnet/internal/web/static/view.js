// Maps a collection's points into a picture by their first two coordinates, with north up if they are on a globe.

import { extent, linear, tickText } from "./chart.js";
import { svg } from "./dom.js";

export const [LEFT, RIGHT, TOP, BOTTOM] = [56, 614, 4, 318];

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// An axis has a middle and half a width, which stay finite where a whole width would not.
function padded([low, high]) {
  const middle = low / 2 + high / 2;
  return { middle, half: Math.min(Math.max(1.08 * (high / 2 - low / 2), Math.abs(middle) * 1e-6) || 1, Number.MAX_VALUE) };
}

const ends = ({ middle, half }) => [middle - half, middle + half].map((x) => clamp(x, -Number.MAX_VALUE, Number.MAX_VALUE));

const degrees = (value, below, above) => `${tickText(Math.abs(value))}°${value < 0 ? below : value > 0 ? above : ""}`;

export class View {
  #geo;
  #across; // the dimension that runs from left to right
  #up;
  #x;
  #y;

  // The view has room for all the points, of which there must be some.
  constructor(points, geo) {
    this.#geo = geo;
    [this.#across, this.#up] = geo ? [1, 0] : [0, 1];
    [this.#x, this.#y] = [this.#across, this.#up].map((i) => padded(extent(points.map((point) => point[i] ?? 0))));
    if (geo) this.#keepShapes();
  }

  // #keepShapes widens one axis until a kilometre is as long on both, at the middle latitude.
  #keepShapes() {
    const ratio = (RIGHT - LEFT) / (BOTTOM - TOP) / Math.max(Math.cos((this.#y.middle * Math.PI) / 180), 0.2);
    this.#y.half = Math.max(this.#y.half, this.#x.half / ratio);
    this.#x.half = this.#y.half * ratio;
  }

  #toX = (value) => LEFT + ((RIGHT - LEFT) * (1 + clamp((value - this.#x.middle) / this.#x.half, -9, 9))) / 2;
  #toY = (value) => BOTTOM - ((BOTTOM - TOP) * (1 + clamp((value - this.#y.middle) / this.#y.half, -9, 9))) / 2;

  place = (point) => [this.#toX(point[this.#across]), this.#toY(point[this.#up] ?? 0)];

  // zoom magnifies by a factor, and leaves what is at a place in the picture where it is.
  zoom(factor, [x, y] = [(LEFT + RIGHT) / 2, (TOP + BOTTOM) / 2]) {
    const centre = [(LEFT + RIGHT) / 2, (TOP + BOTTOM) / 2];
    const usable = ({ middle, half }) => Number.isFinite(half / factor) && half / factor > Math.abs(middle) * 1e-12;
    if (![this.#x, this.#y].every(usable)) return;
    this.pan([x, y], centre);
    for (const axis of [this.#x, this.#y]) axis.half /= factor;
    this.pan(centre, [x, y]);
  }

  // pan moves what is at one place in the picture to another.
  pan([fromX, fromY], [toX, toY]) {
    const shift = (axis, share) => (axis.middle = clamp(axis.middle + axis.half * share * 2, -Number.MAX_VALUE, Number.MAX_VALUE));
    shift(this.#x, (fromX - toX) / (RIGHT - LEFT));
    shift(this.#y, (toY - fromY) / (BOTTOM - TOP));
  }

  // rectangles returns how a box looks. One that crosses 180° has two parts.
  rectangles({ min, max }) {
    const crosses = this.#geo && min[1] > max[1];
    const parts = crosses ? [[min, max.with(1, 180)], [min.with(1, -180), max]] : [[min, max]];
    return parts.map((corners) => {
      const [[left, bottom], [right, top]] = corners.map(this.place);
      return min.length > 1 ? [[left, top], [right, bottom]] : [[left, TOP], [right, BOTTOM]];
    });
  }

  // pointAt returns a copy of a point that has been moved to a place in the picture, rounded to about a tenth of a pixel.
  pointAt([x, y], point) {
    const moved = [...point];
    const set = (dimension, { middle, half }, share, limit) => {
      const digits = Math.ceil(Math.log10(3000 * (1 + Math.abs(middle / half))));
      const value = Number((middle + half * (2 * clamp(share, 0, 1) - 1)).toPrecision(Math.min(digits, 17)));
      if (dimension < moved.length) moved[dimension] = this.#geo ? clamp(value, -limit, limit) : value;
    };
    set(this.#across, this.#x, (x - LEFT) / (RIGHT - LEFT), 180);
    set(this.#up, this.#y, (BOTTOM - y) / (BOTTOM - TOP), 90);
    return moved;
  }

  // grid draws the lines and labels of both axes: on a globe, a graticule.
  grid(dims) {
    const ticks = (axis, limit) => {
      const [low, high] = ends(axis).map((end) => (this.#geo ? clamp(end, -limit, limit) : end));
      return linear([low, high], 0, 8).ticks.filter((tick) => tick >= low && tick <= high);
    };
    return [
      ticks(this.#x, 180).map((tick) => [
        svg("path", { class: "grid", d: `M${this.#toX(tick)} ${TOP}V${BOTTOM}` }),
        svg("text", { x: this.#toX(tick), y: BOTTOM + 12 }, this.#geo ? degrees(tick, "W", "E") : tickText(tick)),
      ]),
      dims > 1 && ticks(this.#y, 90).map((tick) => [
        svg("path", { class: "grid", d: `M${LEFT} ${this.#toY(tick)}H${RIGHT}` }),
        svg("text", { class: "y", x: LEFT - 6, y: this.#toY(tick) }, this.#geo ? degrees(tick, "S", "N") : tickText(tick)),
      ]),
    ];
  }
}
