// The query form of a node's page, and the records that it finds.

import { $, attempt, cancel, cells, fill, html, onSubmit, table } from "./dom.js";
import { counted, keyBytes, number, schema, stored } from "./format.js";
import { Live, regionOf } from "./live.js";
import { Plot } from "./plot.js";
import { get, stream } from "./request.js";
import { showRoute } from "./route.js";

const PATHS = { get: "v1/keys", range: "v1/range", box: "v1/box", near: "v1/near" };

// How many characters of a value are shown in a list, and on its own.
const [PREVIEW, FULL] = [160, 32 << 10];

function outcome(count, end, more) {
  const work = end.visited ? ` from ${counted(end.visited.length, "node")} in ${counted(end.hops, "hop")}` : "";
  return [
    html("p", { class: "verdict" }, html("strong", {}, `${more ? "The first " : ""}${counted(count, "record")}`), work, more ? "; there are more." : "."),
    !end.complete && html("p", { class: "warning" }, `This answer is incomplete: ${end.error ?? "some holders could not be reached"}.`),
  ];
}

export class Queries {
  #panel = $("#query");
  #form = $("#query form");
  #choice = $("#query [name=collection]");
  #collections = [];
  #asked; // the last query, with what it found unless it failed
  #paused = false;
  #ring;
  #onChoice;
  #live = new Live($("#live"));
  plot = new Plot($("#plot"), {
    onBox: (min, max) => this.#ask("box", { min, max, limit: this.#form.elements.limit.max }),
    onPlace: (at) => this.#ask("near", { at }),
  });

  // onChoice is called when the user chooses another collection.
  constructor(ring, onChoice) {
    [this.#ring, this.#onChoice] = [ring, onChoice];
    onSubmit(this.#form, ({ kind, ...parameters }) => this.#run(kind, parameters));
    $(".tabs").addEventListener("change", () => this.#showFields());
    this.#choice.addEventListener("change", () => {
      this.#leaveCollection();
      this.#onChoice();
    });
    this.#form.addEventListener("input", () => this.#asked?.failed && (this.#asked = undefined));
    this.#showFields();
  }

  get collection() {
    return this.#collections.find(({ name }) => name === this.#choice.value);
  }

  // offer updates the list of collections. An incomplete listing removes none,
  // and an unchanged list is left alone, as the user may have it open.
  offer(found, complete) {
    const unseen = complete ? [] : this.#collections.filter((old) => !found.some(({ name }) => name === old.name));
    const collections = [...found, ...unseen];
    const names = (list) => JSON.stringify(list.map(({ name }) => name));
    const chosen = this.collection?.name;
    if (names(collections) !== names(this.#collections)) {
      fill(this.#choice, collections.map(({ name }) => html("option", { value: name, selected: name === chosen }, stored(name).textContent)));
    }
    this.#collections = collections;
    this.#showSchema();
    if (chosen !== undefined && chosen !== this.collection?.name) {
      this.#leaveCollection();
      fill($("#live"), "The collection ", stored(chosen), " has been dropped.");
    }
    $("#empty").hidden = !complete || collections.length > 0;
  }

  #leaveCollection() {
    cancel(this.#panel);
    this.#clear();
    this.#showSchema();
    this.plot.showNothing();
  }

  // pause lets go of the node, and says why the result no longer follows it.
  pause(why) {
    this.#paused = true;
    if (this.#live.following) this.#live.stop(html("span", { class: "warning" }, `Not live: ${why}`));
    if (this.#panel.ariaBusy === "true") cancel(this.#panel);
  }

  // refresh ends a pause. It repeats a query that has failed, and one whose points are on the map but not watched.
  refresh() {
    const asked = this.#asked;
    this.#paused = false;
    const outdated = asked && (asked.failed || asked.kind !== "lookup" && this.collection?.dims && !this.#live.following);
    if (outdated && this.#panel.ariaBusy !== "true") return this.#attempt(asked);
  }

  #showSchema() {
    fill($("#schema"), this.collection ? schema(this.collection) : "no collection found");
  }

  // Hidden fields are disabled too, which keeps them out of the request.
  #showFields() {
    for (const label of this.#form.querySelectorAll("[data-for]")) {
      label.hidden = label.control.disabled = !label.dataset.for.split(" ").includes(this.#form.elements.kind.value);
    }
  }

  #clear() {
    this.#asked = undefined;
    this.#live.stop();
    this.plot.showResult();
    fill($("#records"));
    showRoute(this.#ring, $("#route"), null);
    this.#ring.showVisited([]);
  }

  // #ask fills in the form as the user would have, and runs it.
  #ask(kind, fields) {
    for (const [name, value] of Object.entries({ kind, ...fields })) this.#form.elements[name].value = value;
    this.#showFields();
    this.#form.requestSubmit();
  }

  #run(kind, parameters) {
    this.#clear();
    this.#asked = { kind, parameters };
    return this.#attempt(this.#asked);
  }

  #attempt(asked) {
    return attempt(this.#panel, async (signal) => {
      asked.failed = true;
      try {
        if (asked.kind === "lookup") showRoute(this.#ring, $("#route"), await get("v1/lookup", asked.parameters, signal));
        else await this.#find(asked, signal);
      } catch (error) {
        if (!signal.aborted) this.#showRecords(asked); // what an earlier run found may no longer be there
        throw error;
      }
      asked.failed = false;
    });
  }

  // #find shows the records that a query finds. For points it does so again whenever they change.
  async #find(asked, signal) {
    const { kind, parameters } = asked;
    // One record past the limit tells whether there are more.
    const limit = parameters.limit && Number(parameters.limit);
    const { items, end } = await stream(PATHS[kind], { ...parameters, limit: limit && limit + 1, json: kind === "get" || undefined }, signal);
    const records = items.slice(0, limit);
    const more = items.length > records.length;
    this.#ring.showVisited(end.visited);
    this.#showRecords(asked, records, outcome(records.length, end, more), [more, end.complete]);
    if (!this.collection?.dims) return;

    const region = regionOf(kind, parameters, records, this.collection);
    this.plot.showResult(records, region);
    if (!region || !end.complete || this.#paused) this.#live.stop();
    else if (more) this.#live.stop("Not live: the box has more points than the limit.");
    else this.#live.follow(parameters.collection, region, (following) => this.#find(asked, following));
  }

  // #showRecords leaves an unchanged result alone, and otherwise keeps the reader's place and focus in it.
  #showRecords(asked, records = [], heading = [], ending = []) {
    const found = JSON.stringify([records, ending]);
    if (found === asked.found) return;
    asked.found = found;
    const keys = () => [...document.querySelectorAll("#records button")];
    const focused = keys().find((key) => key === document.activeElement)?.textContent;
    const scrolled = $("#records .scroll")?.scrollTop ?? 0;
    fill($("#records"), heading, records.length > 0 &&
      html("div", { class: "scroll" }, this.#table(records, asked.parameters.collection, asked.kind === "get" ? FULL : PREVIEW)));
    $("#records .scroll")?.scrollTo(0, scrolled);
    keys().find((key) => key.textContent === focused)?.focus({ preventScroll: true });
    if (records.length === 0) this.plot.showResult();
  }

  // #inspect shows one record of a list in full, with the lookup that leads to it.
  #inspect(record, collection, valueCell) {
    return attempt(this.#panel, async (signal) => {
      const parameters = { collection, key: keyBytes(record) };
      const route = await get("v1/lookup", { ...parameters, routing: this.#form.elements.routing.value }, signal);
      showRoute(this.#ring, $("#route"), route);
      const { items: [found], end } = await stream(PATHS.get, { ...parameters, json: true }, signal);
      if (!found) throw new Error(end.error);
      fill(valueCell, stored(found.value, found.value_base64, FULL));
    });
  }

  #table(records, collection, most) {
    const has = (field) => records.some((record) => field in record);
    const [points, distances, expiries] = ["point", "distance", "expires"].map(has);
    const unit = this.collection?.geo ? "\u00a0km" : "";
    return table(
      ["Key", points && "Point", distances && "Distance", "Value", expiries && "Expires"],
      records.map((record) => {
        const value = html("div", { class: "value" }, (record.value ?? record.value_base64) !== undefined && stored(record.value, record.value_base64, most));
        const key = html("button", { class: "plain", title: "Trace the lookup and show the value", onclick: () => this.#inspect(record, collection, value) },
          stored(record.key, record.key_base64));
        return html("tr", {}, cells(
          key, points && record.point.join(", "),
          distances && (unit ? number(record.distance, 3) + unit : Number(record.distance.toPrecision(6))),
          value, expiries && (record.expires ?? "")));
      }));
  }
}
