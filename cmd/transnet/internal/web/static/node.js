// A running node's page: its status and its ring, kept up to date.

import { $, attempt, cancel, cells, facts, fill, html, refill, table } from "./dom.js";
import { counted, hue, nodeName, number, permutation, roles, size, stored } from "./format.js";
import { Queries } from "./query.js";
import { get, list, stream } from "./request.js";
import { Ring } from "./ring.js";

const REFRESH_MS = 5000;
const PATIENCE_MS = 4000; // for the status, which the node gives without asking any other
const MAX_ROWS = 500;

let status;
let links = [];
let members = [];
let loads; // of the chosen collection, by peer ID
let picked; // the ID of the member last clicked

const ring = new Ring($("#ring"), (member) => {
  picked = member.peer_id;
  draw();
  $("#members").scrollTop = ($("#members .picked")?.offsetTop ?? 0) - $("#members").clientHeight / 2;
});
const queries = new Queries(ring, refreshRing);

const held = (member) => (loads ? loads.get(member.peer_id)?.records : member.records) ?? 0;

function condition(member) {
  const troubles = [
    member.missing && "missing",
    member.error,
    member.full && "full",
    member.incomplete && `${number(member.incomplete)} incomplete`,
    member.fault && "disk failed",
    member.short_of_copies && `${number(member.short_of_copies)} short of copies`,
    member.repair_backlog && `${number(member.repair_backlog)} to repair`,
  ].filter(Boolean);
  return troubles.length > 0 ? html("span", { class: "warning" }, troubles.join(", ")) : "settled";
}

function memberTable(shown) {
  const linkTo = new Map(links.map((link) => [link.peer_id, link]));
  const most = Math.max(1, ...shown.map(held));
  const relation = ({ peer_id: id }) =>
    id === status.peer_id ? html("strong", {}, "this node") : linkTo.has(id) ? `${roles(linkTo.get(id))} (${linkTo.get(id).connection})` : "";
  return table(
    ["Node", "Permutation", loads ? "Records of the collection" : "Records", "All data", "State", "Zone", "Link"],
    shown.map((member) => html("tr", { class: member.peer_id === picked && "picked" }, cells(
      nodeName(member.peer_id, member.name), permutation(member),
      html("span", { class: "meter", "--share": held(member) / most }, number(held(member))),
      member.missing ? "" : size(member.bytes), condition(member), stored(member.zone ?? ""), relation(member)))));
}

function draw() {
  // Until the ring has been walked, the node's own table is all that is known of it.
  const known = members.length > 0 ? members : [status, ...links];
  const present = members.filter((member) => !member.missing);
  const zones = [...new Set(present.map((member) => member.zone).filter(Boolean))].sort();
  ring.showMembers(status.symbols, known, { load: held, down: (member) => member.error || member.missing, zones });
  refill($("#zones"), zones.map((zone, rank) => html("span", hue("zone", rank), "zone ", stored(zone))));
  ring.showLinks(status, links);
  const chosen = known.find((member) => member.peer_id === picked);
  ring.showSelected(chosen ?? status);

  const total = members.reduce((sum, member) => sum + held(member), 0);
  const fullest = members.reduce((max, member) => Math.max(max, held(member)), 0);
  refill($("#summary"), facts(
    members.length > 0 && ["Members", number(present.length)],
    members.length > present.length && ["Missing", html("span", { class: "warning" }, number(members.length - present.length))],
    ["Links", number(links.length)],
    loads !== undefined && ["Load of", stored(queries.collection.name, undefined, 24)],
    members.length > 0 && ["Records, with copies", number(total)],
    total > 0 && ["Fullest node", `${((fullest * present.length) / total).toFixed(1)} × the mean`],
    chosen !== undefined && ["Selected", nodeName(chosen.peer_id, chosen.name)]));

  const first = Math.max(0, Math.min(members.indexOf(chosen) - MAX_ROWS / 2, members.length - MAX_ROWS));
  refill($("#members"), memberTable(members.slice(first, first + MAX_ROWS)));
  fill($("#listed"), members.length > MAX_ROWS ? `${MAX_ROWS} of ${counted(members.length, "node")}; click the ring to see others` : "in ring order");
}

function kindOfNetwork(status) {
  if (status.waiting || (status.access && !status.access.admits_uninvited)) return "by invitation";
  if (status.private) return "private";
  return status.open || status.access ? "open" : "not joined yet";
}

function showStatus(answers) {
  const state = !status.ready ? "not ready" : status.member ? "ready" : "client";
  const access = kindOfNetwork(status);
  refill($("#status dl"), facts(
    ["Peer ID", html("code", {}, status.peer_id)],
    status.name !== undefined && ["Name", stored(status.name)],
    ["Network", [stored(status.network), `, ${access}`]],
    ["Symbols", status.symbols],
    ["Reachability", status.reachability],
    ["State", answers
      ? html("span", { class: status.ready ? "good" : "warning" }, state, status.reason ? `: ${status.reason}` : "")
      : html("span", { class: "warning" }, "unknown")]));
}

function refreshRing() {
  return attempt($("#picture"), async (signal) => {
    const [walked, collections] = await Promise.allSettled([
      list("v1/ring", {}, signal),
      stream("v1/collections", { partial: true }, signal),
    ]);
    signal.throwIfAborted();
    if (collections.value) queries.offer(collections.value.items, collections.value.end.complete);
    let spread;
    try {
      const failed = walked.reason ?? collections.reason;
      if (failed) throw failed;
      if (queries.collection) spread = await get("v1/loads", { collection: queries.collection.name }, signal);
      if (!collections.value.end.complete) throw new Error("Some collections may be missing from the list: not all their holders answer.");
    } finally {
      // Whatever did arrive is worth showing, most of all when something is wrong.
      if (!signal.aborted) {
        members = walked.value ?? [];
        loads = spread && new Map(spread.loads.map((load) => [load.peer_id, load]));
        draw();
        await Promise.all([queries.plot.showSample(queries.collection, spread?.loads), queries.refresh()]);
      }
    }
  });
}

let heard; // when the node last gave its status
let ringDue = 0;

// refreshStatus reports whether the node answers. If not, the page lets go of it, and says how old its view is.
async function refreshStatus() {
  let answers = false;
  await attempt($("#status"), async (signal) => {
    const timeout = AbortSignal.timeout(PATIENCE_MS);
    const either = AbortSignal.any([signal, timeout]);
    try {
      const first = !status;
      [status, links] = await Promise.all([get("v1/status", {}, either), list("v1/peers", {}, either)]);
      [answers, heard] = [true, new Date()];
      showStatus(true);
      if (first) {
        $("#query [name=routing]").value = status.routing;
        draw();
      }
    } catch (error) {
      if (signal.aborted) throw error;
      const cause = timeout.aborted ? `No answer from ${location.host} within ${PATIENCE_MS / 1000} s.` : error.message;
      pause("the node does not answer.");
      if (heard) showStatus(false);
      throw new Error(heard ? `${cause} What this page shows is from ${heard.toLocaleTimeString()}.` : cause);
    }
  });
  return answers;
}

function pause(why) {
  ringDue = 0;
  cancel($("#picture"));
  queries.pause(why);
}

async function refresh() {
  if (document.hidden || !(await refreshStatus()) || document.hidden || performance.now() < ringDue) return;
  // A refresh asks every member, so a large or slow ring is asked less often.
  const began = performance.now();
  ringDue = began + 12 * REFRESH_MS;
  await refreshRing();
  ringDue = Math.min(ringDue, began + 10 * (performance.now() - began));
}

function refreshNow() {
  ringDue = 0;
  refresh();
}

// A browser has six connections to the node for all its tabs, and each watch takes one.
document.addEventListener("visibilitychange", () => (document.hidden ? pause("the tab was hidden.") : refreshNow()));
$("#refresh").addEventListener("click", refreshNow);
setInterval(refresh, REFRESH_MS);
refresh();
