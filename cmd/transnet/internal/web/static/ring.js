// Draws the ring: its members with their load, one node's links, and a query or lookup on top.

import { fill, svg } from "./dom.js";
import { hue } from "./format.js";
import { RADIUS, apex, arc, curve, offset, polar, spoke, turnAt, turnOf, xy } from "./geometry.js";

const BAND = RADIUS + 20; // of first symbols
const BAR_FOOT = RADIUS + 35;
const BAR_LENGTH = 48;

const circle = (place, attributes) => {
  const [cx, cy] = polar(turnOf(place));
  return svg("circle", { cx, cy, ...attributes });
};

// The permutations that begin with one symbol fill one sector of the ring.
function sectors(symbols) {
  return Array.from({ length: symbols }, (_, i) => {
    const [x, y] = polar((i + 0.5) / symbols, BAND);
    return [
      svg("path", { class: "sector", d: arc(i / symbols + 0.001, (i + 1) / symbols - 0.001, BAND) }),
      svg("text", { class: "symbol", x, y }, i + 1),
    ];
  });
}

export class Ring {
  #layers = { frame: svg("g"), links: svg("g"), members: svg("g"), marks: svg("g"), selected: svg("g"), route: svg("g") };
  #members = [];
  #dotSize = 0;

  // onPick is called with the member nearest a click.
  constructor(picture, onPick) {
    const head = svg("path", { class: "arrow", d: "M0 0L10 5L0 10z" });
    const arrow = svg("marker", { id: "arrow", viewBox: "0 0 10 10", refX: 13, refY: 5, markerWidth: 5, markerHeight: 5, orient: "auto" }, head);
    fill(picture, arrow, Object.values(this.#layers));
    picture.addEventListener("click", (event) => {
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
      const distance = (member) => Math.abs(offset(turnAt([x, y]), turnOf(member)));
      if (Math.hypot(x, y) > 0.75 * RADIUS && this.#members.length > 0) {
        onPick(this.#members.reduce((best, member) => (distance(member) < distance(best) ? member : best)));
      }
    });
  }

  // showMembers draws each kind of mark as one path, which stays quick at ten thousand nodes.
  showMembers(symbols, members, { load, down, zones = [] }) {
    this.#members = members;
    this.#dotSize = Math.min(Math.max(700 / members.length, 3), 11);
    const most = members.reduce((max, member) => Math.max(max, load(member)), 0);
    const path = (kind, width, chosen, draw) =>
      svg("path", { class: kind, "stroke-width": width, d: members.filter(chosen).map(draw).join("") });
    const dot = (member) => `M${xy(polar(turnOf(member)))}h0`;
    const bar = (member) => spoke(turnOf(member), BAR_FOOT, BAR_FOOT + 1 + (BAR_LENGTH * load(member)) / most);
    fill(this.#layers.frame, svg("circle", { class: "track", r: RADIUS }), sectors(symbols));
    fill(this.#layers.members,
      path("load", this.#dotSize * 0.6, (member) => load(member) > 0, bar),
      path("live", this.#dotSize, (member) => !down(member), dot),
      zones.map((zone, rank) => svg("g", hue("zone", rank), svg("title", {}, zone),
        path("live", this.#dotSize, (member) => !down(member) && member.zone === zone, dot))),
      path("down", this.#dotSize, down, dot));
  }

  showLinks(from, links) {
    const start = turnOf(from);
    fill(this.#layers.links, links.map((link) => {
      const end = turnOf(link);
      return svg("path", { class: link.transposition ? "link" : "link neighbour", d: curve(start, end, apex(start, end, 8)) });
    }));
  }

  showSelected(member) {
    fill(this.#layers.selected, member && circle(member, { class: "selected", r: this.#dotSize / 2 + 5 }));
  }

  showVisited(ids) {
    const visited = new Set(ids);
    const members = this.#members.filter((member) => visited.has(member.peer_id));
    fill(this.#layers.marks, members.map((member) => circle(member, { class: "visited", r: this.#dotSize / 2 + 2 })));
  }

  showRoute(shapes) {
    fill(this.#layers.route, shapes);
  }
}
