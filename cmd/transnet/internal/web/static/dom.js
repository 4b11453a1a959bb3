// Builds elements. Strings only ever become text nodes, never markup.

export const $ = (selector, root = document) => root.querySelector(selector);

const present = (item) => item !== undefined && item !== null && item !== false;

// fill replaces an element's children. Lists are flattened, and false and null left out.
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(present));
  return element;
}

// refill leaves an element alone if nothing has changed, so that text stays selected across a refresh.
export function refill(element, ...children) {
  const fresh = fill(element.cloneNode(false), children);
  if (!fresh.isEqualNode(element)) fill(element, [...fresh.childNodes]);
}

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (present(value)) element.setAttribute(name, value);
  }
  return fill(element, children);
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const table = (headings, rows) =>
  html("table", {},
    html("thead", {}, html("tr", {}, headings.filter(present).map((heading) => html("th", {}, heading)))),
    html("tbody", {}, rows));

export const cells = (...contents) => contents.filter(present).map((content) => html("td", {}, content));

// facts makes the items of a description list from [name, value] pairs.
export const facts = (...pairs) =>
  pairs.filter(present).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));

// onSubmit also clears the panel's error once the user changes what may have caused it.
export function onSubmit(form, handle) {
  form.addEventListener("input", () => fill($(".error", form.closest("section"))));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(form, event.submitter)));
  });
}

const running = new Map();

// cancel stops what a panel is doing, and clears its last error.
export function cancel(panel) {
  running.get(panel)?.abort();
  fill($(".error", panel));
}

// attempt runs work(signal) in place of whatever the panel was doing, and shows there how it failed.
export async function attempt(panel, work) {
  running.get(panel)?.abort();
  const controller = new AbortController();
  running.set(panel, controller);
  panel.ariaBusy = "true";
  let failure = "";
  try {
    await work(controller.signal);
  } catch (error) {
    if (!controller.signal.aborted) failure = error.message;
  }
  if (running.get(panel) === controller) {
    panel.ariaBusy = "false";
    $(".error", panel).textContent = failure;
  }
}
