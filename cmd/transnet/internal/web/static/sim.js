// The simulator's page. It holds the recipe of its network, and sends that with every request.

import { lineChart } from "./chart.js";
import { $, attempt, cancel, facts, fill, html, onSubmit } from "./dom.js";
import { counted, nodeName, number, permutation } from "./format.js";
import { post } from "./request.js";
import { Ring } from "./ring.js";
import { showRoute } from "./route.js";

let network; // the recipe of the ring that is drawn
let members = [];
let selected;

const ring = new Ring($("#ring"), (member) => {
  clearLookup();
  select(member);
});

function select(member) {
  selected = member;
  ring.showSelected(member);
  ring.showLinks(member, []);
  $("#kill").disabled = member.dead === true;
  return attempt($("#selected"), async (signal) => {
    const links = await post("sim/links", { network, node: member.peer_id }, signal);
    ring.showLinks(member, links);
    fill($("#selected dl"), facts(
      ["Node", [nodeName(member.peer_id), member.dead && " (dead)"]],
      ["Links", number(links.length)],
      ["Keys", `${number(member.share, 2)} × a fair share`],
      ["Position", html("code", {}, member.position)],
      ["Permutation", permutation(member)]));
  });
}

function step(by) {
  clearLookup();
  select(members.at((members.indexOf(selected) + by) % members.length));
}

function clearLookup() {
  cancel($("#lookup"));
  fill($("#asked"));
  showRoute(ring, $("#route"), null);
}

function clearExperiment() {
  cancel($("#experiment"));
  fill($("#measured"));
  fill($("#charts"));
}

function lookUp({ key, routing, random }) {
  return attempt($("#lookup"), async (signal) => {
    const route = await post("sim/lookup", { network, node: selected.peer_id, key: random ? "" : key, routing }, signal);
    $("#lookup [name=key]").value = route.key;
    fill($("#asked"), `Scheme ${network.scheme.toUpperCase()} puts this key at position `, html("code", {}, route.target.position), ".");
    showRoute(ring, $("#route"), route);
  });
}

// adopt makes a recipe the current one, if the server can build it.
async function adopt(recipe) {
  const built = await post("sim/ring", { network: recipe });
  [network, members] = [recipe, built.members];
  const dead = members.filter((member) => member.dead).length;
  clearLookup();
  clearExperiment();
  ring.showMembers(network.symbols, members, { load: (member) => member.share, down: (member) => member.dead });
  fill($("#summary"), facts(
    ["Live nodes", number(members.length - dead)],
    ["Dead", number(dead)],
    ["Fullest node", `${built.fullest.toFixed(1)} × a fair share`],
    ["Mean deviation", number(built.deviation, 2)]));
  $("#lookup [name=key]").placeholder = `0 to ${built.last_key}`;
  $("#repair").disabled = dead === 0;
  $("main").inert = false;
  const kept = network.edits.length > 0 && members.find((member) => member.peer_id === selected.peer_id);
  await select(kept || members.find((member) => !member.dead));
}

// Changes wait their turn, since each builds on the one before.
let changes = Promise.resolve();
const inTurn = (panel, recipe) => (changes = changes.then(() => attempt(panel, () => adopt(recipe()))));

const edit = (change) => inTurn($("#change"), () => ({ ...network, edits: [...network.edits, change] }));

function build({ scheme, ...numbers }) {
  const settings = Object.fromEntries(Object.entries(numbers).map(([name, text]) => [name, Number(text)]));
  return inTurn($("#build"), () => ({ ...settings, scheme, edits: [] }));
}

function runExperiment({ name, lookups }) {
  const heading = `${$("#experiment [name=name]").selectedOptions[0].text}: n = ${network.symbols}, ` +
    `${counted(network.neighbours, "neighbour")} a side, seed ${network.seed}.`;
  return attempt($("#experiment"), async (signal) => {
    const charts = await post("sim/experiment", { network, name, lookups: Number(lookups) }, signal);
    fill($("#measured"), heading);
    fill($("#charts"), charts.map(lineChart));
  });
}

function showScheme() {
  $("#build [name=keys_per_permutation]").disabled = $("#build [name=scheme]").value !== "b";
}

onSubmit($("#build form"), build);
onSubmit($("#change form"), ({ action, count }) => edit({ [action]: Number(count) }));
onSubmit($("#lookup form"), lookUp);
onSubmit($("#experiment form"), runExperiment);
$("#build [name=scheme]").addEventListener("change", showScheme);
$("#kill").addEventListener("click", () => edit({ kill: selected.peer_id }));
$("#repair").addEventListener("click", () => edit({ repair: true }));
$("#previous").addEventListener("click", () => step(-1));
$("#next").addEventListener("click", () => step(1));
$("#stop").addEventListener("click", () => cancel($("#experiment")));

showScheme();
await build(Object.fromEntries(new FormData($("#build form"))));
if (network) await lookUp({ routing: $("#lookup [name=routing]").value, random: true });
