// Keeps the result of a box or a nearest search up to date, by a watch on the region that it depends on.

import { fill, html } from "./dom.js";
import { lines } from "./request.js";

const EARTH_KM = 6371.0088;
const DEGREE = Math.PI / 180;

// Changes that come within this time share one query.
const PAUSE_MS = 250;

// A nearest search is watched this much farther than it reaches, so that few changes need a new watch.
const MARGIN = 1.5;

const corner = (text, open) => text.split(",").map((part) => (part.trim() === "*" ? open : Number(part)));
const spell = (point) => point.map((x) => (Number.isFinite(x) ? x : "*")).join(",");

// boxRound returns a box with all that lies within a distance of a place.
function boxRound(at, distance, geo) {
  if (!geo) return { min: at.map((x) => x - distance), max: at.map((x) => x + distance) };
  const [latitude, longitude] = at;
  const angle = distance / EARTH_KM / DEGREE + 1e-9;
  const [min, max] = [at.map(() => -Infinity), at.map(() => Infinity)];
  [min[0], max[0]] = [Math.max(latitude - angle, -90), Math.min(latitude + angle, 90)];
  if (Math.abs(latitude) + angle < 90) {
    const sideways = Math.asin(Math.sin(angle * DEGREE) / Math.cos(latitude * DEGREE)) / DEGREE;
    [min[1], max[1]] = [longitude - sideways, longitude + sideways];
  }
  return { min, max };
}

// regionOf returns the box in which a change can alter a query's result, and a wider one to watch.
// For a nearest search it also has the place. Other kinds of query have none.
export function regionOf(kind, parameters, records, { geo }) {
  if (kind === "box") {
    const box = { min: corner(parameters.min, -Infinity), max: corner(parameters.max, Infinity) };
    return { box, watched: box };
  }
  if (kind !== "near") return undefined;
  const at = corner(parameters.at);
  const reach = records.length < Number(parameters.k) ? Infinity : records.at(-1).distance;
  return { at, box: boxRound(at, reach, geo), watched: boxRound(at, MARGIN * reach, geo) };
}

const covers = (outer, inner) => outer.min.every((x, i) => x <= inner.min[i] && outer.max[i] >= inner.max[i]);

export class Live {
  #note;
  #watch; // the one that is open

  constructor(note) {
    this.#note = note;
  }

  get following() {
    return this.#watch !== undefined;
  }

  stop(why) {
    this.#watch?.controller.abort();
    this.#watch = undefined;
    fill(this.#note, why);
  }

  // follow calls update(signal) after each change in a region. An open watch that covers it goes on.
  follow(collection, { box, watched }, update) {
    if (this.#watch && covers(this.#watch.box, box)) return;
    this.stop();
    const watch = { box: watched, controller: new AbortController() };
    this.#watch = watch;
    this.#listen({ collection, min: spell(watched.min), max: spell(watched.max) }, watch.controller.signal, update)
      .catch((error) => this.#fail(watch, error));
  }

  #fail(watch, error) {
    if (this.#watch === watch) this.stop(html("span", { class: "warning" }, `No longer live: ${error.message}`));
  }

  async #listen(parameters, signal, update) {
    const watch = this.#watch;
    const updateSoon = coalesced(() => update(signal).catch((error) => this.#fail(watch, error)));
    let synced = false;
    for await (const [line] of lines("v1/watch", parameters, signal)) {
      if ("complete" in line) throw new Error(line.error);
      if (line.event === "synced" || line.event === "stale") {
        synced = line.event === "synced";
        fill(this.#note, synced
          ? html("span", { class: "good" }, "Live")
          : html("span", { class: "warning" }, "Stale: an owner is out of reach, and changes may be missing."));
      }
      // The first one covers what changed between the query and the watch.
      if (synced) updateSoon();
    }
    throw new Error("the connection broke");
  }
}

// coalesced returns a function that has work run soon, one run at a time, and at least once after each call.
function coalesced(work) {
  let wanted = false;
  let running = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      await new Promise((resume) => setTimeout(resume, PAUSE_MS));
      wanted = false;
      await work();
    }
    running = false;
  };
}
