// Decoded exchanges, newest first. Opening one pauses the list, so that it can be read.

import { $, duration, get, make, repeat, setText } from "./common.js";

const SHOWN = 200;
const CLOCK = { hourCycle: "h23", hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 };

let watch = { name: null, after: 0 };
let isOn = false;

export function show(plc) {
  if (plc.name === watch.name) return;
  watch = { name: plc.name, after: 0 };
  $("exchanges").replaceChildren();
}

function turn(on) {
  isOn = $("record").ariaPressed = on;
  setText($("record"), on ? "Pause" : "Watch");
  setText($("traffic-note"), on ? "Watching" : "Not recording");
}

function frame(title, fields) {
  return make("div", {}, make("h3", {}, title), fields === null
    ? make("p", { className: "quiet" }, "There was none.")
    : make("table", {}, ...fields.map(({ offset, name, value, hex }) =>
      make("tr", {}, make("td", { className: "number quiet" }, String(offset)), make("td", {}, name), make("td", {}, value),
        make("td", {}, make("code", { className: "quiet" }, hex.toUpperCase().replace(/..(?=.)/g, "$& ")))))));
}

function entry(exchange) {
  const { time, protocol, peer, summary, seconds, problem, request, reply } = exchange;
  const details = make("details", { className: problem || reply === null ? "failed" : "" },
    make("summary", {},
      make("code", { className: "quiet" }, new Date(time * 1000).toLocaleTimeString([], CLOCK)),
      make("span", {}, protocol), make("code", { className: "quiet" }, peer),
      make("span", { className: "what" }, summary.replace(" -> ", " → ")), make("span", { className: "number" }, duration(seconds))));
  details.ontoggle = () => {
    if (details.open) turn(false);
    if (details.children.length > 1) return;
    if (problem) details.append(make("p", { className: "problem" }, problem));
    details.append(make("div", { className: "frames" }, frame("Request", request), frame("Reply", reply)));
  };
  return details;
}

async function refresh() {
  const asked = watch;
  if (!isOn || !asked.name) return;
  const { exchanges } = await get("traffic", { plc: asked.name, after: asked.after });
  if (asked !== watch || !isOn || !exchanges.length) return;
  const missed = asked.after ? exchanges[0].id - asked.after - 1 : 0;
  asked.after = exchanges.at(-1).id;
  const list = $("exchanges");
  if (missed > 0) list.prepend(make("p", { className: "empty" }, `${missed} more are not shown.`));
  list.prepend(...exchanges.reverse().map(entry));
  while (list.children.length > SHOWN) list.lastChild.remove();
}

$("record").onclick = () => turn(!isOn);
turn(false);
repeat(400, refresh);
