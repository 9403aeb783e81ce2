// A lane for each transmitter, and a bar for each of its transmissions.

import { historyPath } from "./api.js";
import { byId, element, show } from "./dom.js";
import * as format from "./format.js";
import { SPANS_S } from "./history.js";

const MOST_LANES = 60;
const FINEST = 1 / 700; // of the span: bars that lie closer than this are drawn as one
const TICK_PX = 85;
const TICKS_S = [5, 15, 30, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 86_400, 5 * 86_400];

let frame = null;

export function showTimeline(scene) {
  ({ frame } = scene);
  const lanes = scene.heard.slice(0, MOST_LANES).sort((a, b) => a.first - b.first);
  const notes = [
    lanes.length ? null : "Nothing was heard in this time.",
    scene.heard.length > MOST_LANES ? `Only the ${MOST_LANES} heard last have a lane.` : null,
    scene.isCut ? "There are too many transmissions to show all. Choose a shorter time." : null,
  ];
  const rows = lanes.map((each) => lane(each, scene.entries));
  show(byId("lanes"), ...rows, ...notes.filter(Boolean).map((text) => element("p", {}, text)));
  show(byId("ticks"), ...ticks());
  byId("cursor").hidden = scene.at === null;
  byId("cursor").style.setProperty("--at", share(scene.at ?? frame.to));
  showControls(scene);
}

/** The time under a point of the page. */
export function timeAt(clientX) {
  const { left, width } = byId("ticks").getBoundingClientRect();
  const within = Math.min(Math.max((clientX - left) / width, 0), 1);
  return Math.round(frame.from + within * (frame.to - frame.from));
}

const share = (time) => Math.min(Math.max((time - frame.from) / (frame.to - frame.from), 0), 1);

function lane({ id, channel, colour, chosen }, entries) {
  const runs = [];
  for (const entry of entries.filter((each) => each.id === id)) {
    const last = runs.at(-1);
    if (last && share(entry.from) - share(last.to) < FINEST) Object.assign(last, { to: entry.to, entry });
    else runs.push({ from: entry.from, to: entry.to, entry });
  }
  const bars = runs.map(({ from, to }) => {
    const words = `${id}, ${format.moment(from)} to ${format.moment(to)}`;
    return element("button", {
      "data-from": from,
      "data-to": to,
      title: words,
      "aria-label": words,
      style: `left: ${100 * share(from)}%; width: ${100 * (share(to) - share(from))}%`,
    });
  });
  return element(
    "div",
    { class: chosen ? "lane chosen" : "lane", "data-id": id, style: `--colour: ${colour}` },
    element("span", { title: id }, element("b", {}, id), format.channel(channel)),
    element("div", { class: "bars" }, ...bars),
  );
}

function ticks() {
  const most = Math.max(byId("ticks").clientWidth / TICK_PX, 2);
  const seconds = (frame.to - frame.from) / 1000;
  const step = 1000 * (TICKS_S.find((each) => seconds / each <= most) ?? seconds / 2);
  const zone = new Date(frame.from).getTimezoneOffset() * 60_000;
  const marks = [];
  for (let time = Math.ceil((frame.from - zone) / step) * step + zone; time < frame.to; time += step) {
    marks.push(element("span", { style: `left: ${100 * share(time)}%` }, format.tick(time, step)));
  }
  return marks;
}

function showControls({ name, origin, at, span }) {
  const spans = [...new Set([...SPANS_S, ...(span ? [span] : [])])].sort((a, b) => a - b);
  const options = spans.map((each) => element("option", { value: each }, format.span(each)));
  show(byId("span"), element("option", { value: "" }, "Auto"), ...options);
  byId("span").value = span ?? "";
  byId("live").disabled = at === null;
  if (document.activeElement !== byId("moment")) byId("moment").value = format.field(at ?? frame.to);
  for (const link of byId("downloads").children) {
    link.hidden = link.dataset.format !== "csv" && !origin;
    link.href = historyPath(name, frame.from, frame.to, { format: link.dataset.format });
  }
}
