// Spells numbers, nodes and stored bytes.

import { html } from "./dom.js";

export const number = (value, decimals = 0) => value.toLocaleString("en", { maximumFractionDigits: decimals });

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${number(bytes / 1024 ** power, 1)} ${units[power]}`;
}

// Peer IDs all begin alike, so it is the end that tells them apart.
export const shortID = (id) => `…${id.slice(-6)}`;

// In an invited network a node has a name, which is its operator's text.
export const nodeName = (id, name) => [html("code", { title: id }, shortID(id)), name && [" ", stored(name)]];

export const permutation = (place) => html("code", {}, place.permutation.join("-"));

export const roles = (link) =>
  [
    link.successor && `successor ${link.successor}`,
    link.predecessor && `predecessor ${link.predecessor}`,
    link.transposition && "transposition",
  ].filter(Boolean).join(", ");

// hue returns the attributes that colour one of many things. Steps of the golden angle keep neighbours apart.
// No zone is red or orange, which on the ring mean missing and visited.
export const hue = (kind, rank) => ({ class: `hued ${kind}`, "--hue": 130 + ((125 + 137.5 * rank) % (kind === "zone" ? 200 : 360)) });

// schema words a collection's as `transnet collection show` does.
export function schema({ placement, dims, geo, scheme, integer_keys, available, owned, copies, keys_per_permutation, bounds }) {
  const keys = dims ? `${geo ? "geographic " : ""}points in ${counted(dims, "dimension")}`
    : scheme ? `integer keys under scheme ${scheme.toUpperCase()}`
    : integer_keys ? "signed integer keys" : "byte keys";
  return [
    `${placement} placement`, keys, available && "available", owned && "owned", copies && `${copies} copies`,
    keys_per_permutation && `K = ${keys_per_permutation}`, bounds && `bounds ${bounds.map((ends) => ends.join(":")).join(",")}`,
  ].filter(Boolean).join(", ");
}

const hex = (code) => code.toString(16).padStart(2, "0");

// Control characters are invisible, and those that set the direction of writing can disguise text.
const unseen = /((?:(?![\n\t])[\p{Cc}\p{Bidi_Control}\u200b\ufeff])+)/u;
const notASCII = /([^ -~]+)/;

const escapeText = (run) => [...run].map((c) => `\\u{${hex(c.codePointAt(0))}}`).join("");
const escapeBytes = (run) => [...run].map((c) => `\\x${hex(c.charCodeAt(0))}`).join("");

// stored shows a key, value or name that came as text, or as base64 if it is not UTF-8.
// Escapes have a style of their own, so they cannot be taken for the same characters stored as text.
export function stored(text, base64, most = Infinity) {
  const binary = base64 !== undefined;
  const whole = binary ? atob(base64) : text;
  const shown = whole.slice(0, most).toWellFormed();
  const escape = binary ? escapeBytes : escapeText;
  const parts = shown.split(binary ? notASCII : unseen);
  return html("bdi", { class: "stored" },
    parts.map((part, i) => (i % 2 ? html("span", { class: "escape" }, escape(part)) : part)),
    whole.length > most && html("span", { class: "escape" }, `… ${size(binary ? whole.length : new Blob([whole]).size)} in all`));
}

// keyBytes returns exactly the key of a record, to ask for it again.
export const keyBytes = (record) =>
  record.key_base64 === undefined
    ? new TextEncoder().encode(record.key)
    : Uint8Array.from(atob(record.key_base64), (c) => c.charCodeAt(0));
