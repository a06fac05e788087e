// What the panels share. Text reaches the page only as text nodes, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function report(element, problem) {
  setText(element, problem ?? "");
  element.hidden = !problem;
}

const drawn = new WeakMap();

// Rebuild only when `data` has changed, so that a button stays under the finger.
export function redraw(element, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(element) !== key) element.replaceChildren(...build());
  drawn.set(element, key);
}

async function call(path, options) {
  let response;
  try {
    // Not a relative URL, which fetch refuses if the page's own has a login in it.
    response = await fetch(new URL(`api/${path}`, location.origin + location.pathname), options);
  } catch {
    throw new Error(options.method
      ? "The daemon did not answer, so the outcome is unknown."
      : "The daemon does not answer. What is shown is out of date.");
  }
  const body = await response.json().catch(() => ({ error: `HTTP status ${response.status}.` }));
  if (!response.ok) throw new Error(body.error);
  return body;
}

export const get = (name, query = {}) =>
  call(`${name}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(30000) });

export const post = (name, body) =>
  call(name, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

// Run `step` with a pause between runs, and not while the page is hidden.
export async function repeat(milliseconds, step) {
  for (;;) {
    if (!document.hidden) await step().catch(console.error);
    await new Promise((resolve) => setTimeout(resolve, milliseconds));
  }
}

let toastTimer;

export function toast(error) {
  report($("toast"), error.message);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => report($("toast"), null), 8000);
}

export const duration = (seconds) =>
  seconds >= 1 ? `${seconds.toFixed(2)} s` : `${(seconds * 1000).toFixed(seconds < 0.01 ? 2 : 0)} ms`;

export const chip = (label, onRemove, ...content) =>
  make("span", { className: "chip" }, ...content,
    onRemove && make("button", { type: "button", ariaLabel: `Remove ${label}`, onclick: onRemove }, "×"));
