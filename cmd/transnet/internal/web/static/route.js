// Shows a lookup hop by hop, on the ring and as a table of permutations.

import { fill, html, svg } from "./dom.js";
import { counted, nodeName } from "./format.js";
import { RADIUS, apex, curve, polar, spoke, turnOf } from "./geometry.js";

const LABEL_HEIGHT = 26;
const LABEL_GAP = 20;
const LABEL_SYMBOLS = 6; // the most that a label on the ring spells out

// marksOf says, for each step and each symbol, whether that step "corrected" it
// or had "kept" it from the step before. Only the prefix shared with the key counts.
function marksOf({ steps, target }) {
  const shared = steps.map(({ permutation }) => {
    const wrong = permutation.findIndex((symbol, i) => symbol !== target.permutation[i]);
    return wrong < 0 ? permutation.length : wrong;
  });
  return shared.map((length, step) =>
    Array.from({ length }, (_, i) => (step > 0 && i >= shared[step - 1] ? "corrected" : "kept")));
}

// freeSpot sinks a label towards the centre until it is clear of the others. On a long route there may be no room.
function freeSpot(from, to, width, taken) {
  const clear = ([x, y]) => taken.every((other) =>
    Math.abs(x - other.x) > (width + other.width) / 2 + LABEL_GAP || Math.abs(y - other.y) > LABEL_HEIGHT + LABEL_GAP);
  for (let depth = 28 + width / 2; depth < RADIUS; depth += 8) {
    if (clear(apex(from, to, depth))) return apex(from, to, depth);
  }
  return null;
}

function hopShape(route, hop, marks, taken) {
  const [from, to] = [turnOf(route.steps[hop - 1]), turnOf(route.steps[hop])];
  const symbols = route.steps[hop].permutation.slice(0, Math.min(marks.length, LABEL_SYMBOLS));
  const more = marks.length > LABEL_SYMBOLS ? "…" : "";
  const width = LABEL_HEIGHT + (symbols.length && 9 * (symbols.join(" ") + more).length + 14);
  const spot = freeSpot(from, to, width, taken);
  const [x, y] = spot ?? apex(from, to, LABEL_GAP);
  if (spot) taken.push({ x, y, width });
  const [left, half] = [x - width / 2, LABEL_HEIGHT / 2];
  const [cx, cy] = polar(to);
  return {
    line: [
      svg("path", { d: curve(from, to, [x, y], 45), pathLength: 1, "marker-end": "url(#arrow)" }),
      svg("circle", { cx, cy, r: 5 }),
    ],
    label: spot && [
      svg("rect", { x: left, y: y - half, width, height: LABEL_HEIGHT, rx: half }),
      svg("circle", { cx: left + half, cy: y, r: half }),
      svg("text", { class: "count", x: left + half, y }, hop),
      svg("text", { class: "prefix", x: left + LABEL_HEIGHT + 5, y },
        symbols.map((symbol, i) => [i > 0 && " ", svg("tspan", { class: marks[i] }, symbol)]), more),
    ],
  };
}

function routeShapes(route, marks) {
  const taken = [];
  const hops = route.steps.slice(1).map((_, i) => hopShape(route, i + 1, marks[i + 1], taken));
  const turn = turnOf(route.target);
  const [x, y] = polar(turn, RADIUS + 76);
  return [
    svg("path", { class: "target", d: spoke(turn, RADIUS, RADIUS + 62) }),
    svg("text", { class: "target-name", x, y }, "key"),
    hops.map(({ line }, i) => svg("g", { class: "hop", "--hop": i }, line)),
    hops.map(({ label }, i) => svg("g", { class: "hop-label", "--hop": i }, label)),
  ];
}

function routeTable(route, marks) {
  const symbols = (place, marked) => place.permutation.map((symbol, i) => html("td", { class: marked[i] }, symbol));
  const title = (place) => `position ${place.position}`;
  return html("table", { class: "steps", "aria-label": "The permutation at each hop" }, html("tbody", {},
    html("tr", { class: "key", title: title(route.target) }, html("th", { colspan: 2 }, "key"), symbols(route.target, [])),
    route.steps.map((step, hop) =>
      html("tr", { class: "step", title: title(step), "--hop": hop - 1 },
        html("th", {}, hop === 0 ? "from" : `hop ${hop}`), html("th", {}, nodeName(step.peer_id, step.name)), symbols(step, marks[hop])))));
}

function verdict(route) {
  const hops = html("strong", {}, counted(route.hops, "hop"));
  if (route.failed) return [`The ${route.routing} rule failed after `, hops, ". The live owner is ", nodeName(route.owner), "."];
  return [
    hops, ` by the ${route.routing} rule to `, nodeName(route.owner),
    route.detoured ? ", which stands in for an owner that did not answer." : ", the first live node at or after the key.",
  ];
}

// showRoute draws a route on the ring and tells of it in the panel. With none, it clears both.
export function showRoute(ring, panel, route) {
  const marks = route && marksOf(route);
  ring.showRoute(route && routeShapes(route, marks));
  fill(panel, route && [
    html("p", { class: route.failed ? "verdict warning" : "verdict" }, verdict(route)),
    html("div", { class: "scroll" }, routeTable(route, marks)),
    html("p", { class: "legend" },
      html("span", { class: "swatch-corrected" }, "corrected by this hop"),
      html("span", { class: "swatch-kept" }, "already as in the key"),
      html("button", { type: "button", class: "plain", onclick: () => showRoute(ring, panel, route) }, "Replay")),
  ]);
}
