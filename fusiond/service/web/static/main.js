// Asks the daemon for the chosen area, again and again, and has it drawn.

import { addressOf, copy, readAddress } from "./address.js";
import { areaPath, get } from "./api.js";
import { byId, element, show } from "./dom.js";
import { History } from "./history.js";
import { frameOf, MapView } from "./map.js";
import { showProblems, UNREACHABLE } from "./problems.js";
import { nowOf, sceneOf } from "./scene.js";
import { showSidebar } from "./sidebar.js";
import { showTimeline, timeAt } from "./timeline.js";

const PAUSE_MS = 500;
const AREA_LIST_MS = 10_000; // areas change only on a reload
const REGION_MS = 2000;

const past = new History();
let wish = readAddress();
let names = [];
let listedAt = -Infinity;
let area = null; // the latest answer
let region = null; // the true shape of the chosen transmitter's
let scene = null;
let view = null;
let wake = () => {};

const wantedArea = () => (names.includes(wish.area) ? wish.area : names[0]);

/** Null while the daemon starts and has no areas yet, or if a reload has just taken it away. */
async function fetchArea() {
  if (performance.now() - listedAt > AREA_LIST_MS) {
    const { areas, problems } = await get("api/areas");
    names = areas.map(({ name }) => name);
    if (!names.length) showProblems(problems);
    listedAt = performance.now();
    show(byId("area"), ...names.map((name) => element("option", { value: name }, name)));
    byId("area").value = wantedArea();
    byId("area").disabled = names.length < 2;
  }
  return names.length ? get(areaPath(wantedArea())) : null;
}

async function fetchRegion() {
  const { id, at } = wish;
  if (at !== null || !area.estimate?.transmitters.some((each) => each.id === id)) region = null;
  else if (region?.id !== id || performance.now() - region.fetchedAt > REGION_MS) {
    const answer = await get(`${areaPath(area.name)}/region?${new URLSearchParams({ id })}`);
    region = { id, boxes: answer?.boxes, fetchedAt: performance.now() };
  }
}

function draw() {
  if (!area) return;
  scene = sceneOf(area, wish, past, region);
  if (view?.frame !== frameOf(scene)) {
    view?.remove();
    view = new MapView(scene, choose);
    byId("area").value = scene.name;
    document.title = `${scene.name} · fusiond`;
  }
  showProblems(area.problems, wish.at);
  showSidebar(scene);
  showTimeline(scene);
  view.show(scene);
  document.body.classList.toggle("held", Boolean(scene.held_estimate) && wish.at === null);
}

function want(changes) {
  wish = { ...wish, area: area?.name ?? null, ...changes };
  history.replaceState(null, "", addressOf(wish));
  draw();
  wake();
}

function choose(id, changes = {}) {
  want({ id: id === wish.id && !("at" in changes) ? null : id, ...changes });
  const transmitter = scene.transmitters.find(({ chosen }) => chosen);
  if (transmitter) view.reveal(transmitter);
}

async function refresh() {
  const answer = await fetchArea().catch(() => showProblems([UNREACHABLE]));
  if (!answer) {
    listedAt = -Infinity;
    return;
  }
  area = answer;
  // The present is still worth drawing if the history cannot be read.
  await Promise.allSettled([past.refresh(area.name, wish, nowOf(area)), fetchRegion()]);
  draw();
}

function pick({ target, clientX, detail: clicks }) {
  const [bar, lane] = [target.closest(".bars button"), target.closest(".lane")];
  if (bar) {
    const [from, to] = [Number(bar.dataset.from), Number(bar.dataset.to) - 1];
    choose(lane.dataset.id, { at: clicks ? Math.min(Math.max(timeAt(clientX), from), to) : to });
  } else if (target.closest(".bars, #ticks")) want({ at: timeAt(clientX) });
  else if (lane) choose(lane.dataset.id);
}

function step(spans) {
  const { from, to } = scene.frame;
  const at = Math.round((wish.at ?? (from + to) / 2) + spans * (to - from));
  want({ at: at < nowOf(area) ? at : null, span: Math.round((to - from) / 1000) });
}

const on = (id, event, handle) => byId(id).addEventListener(event, handle);
on("area", "change", ({ target }) => (location.hash = new URLSearchParams({ area: target.value })));
on("channels", "change", ({ target }) => want({ channel: target.value || null }));
on("span", "change", ({ target }) => want({ span: Number(target.value) || null }));
on("moment", "change", ({ target }) => Date.parse(target.value) > 0 && want({ at: Date.parse(target.value) }));
on("storeys", "click", ({ target }) => target.matches("button") && want({ storey: target.value, id: null }));
on("filter", "input", draw);
on("chart", "click", pick);
on("live", "click", () => want({ at: null }));
on("back", "click", () => step(-1));
on("forth", "click", () => step(1));
on("share", "click", ({ target }) => {
  const { from, to } = scene.frame;
  const span = wish.at === null ? wish.span : Math.round((to - from) / 1000);
  copy(new URL(addressOf({ ...wish, area: area.name, span }), location).href, target);
});
for (const list of ["transmitters", "earlier"]) {
  on(list, "click", ({ target }) => {
    const { id, last } = target.closest("button")?.dataset ?? {};
    if (target.dataset.copy) copy(target.dataset.copy, target);
    else if (id !== undefined) choose(id, list === "earlier" ? { at: last - 1 } : {});
  });
}
addEventListener("hashchange", () => {
  wish = readAddress();
  byId("filter").value = "";
  wake();
});
document.addEventListener("visibilitychange", () => wake());

async function watch() {
  for (;;) {
    // A tab in the background costs the gateway nothing.
    if (!document.hidden || !area) await refresh().catch(reportError);
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, PAUSE_MS);
    });
  }
}

watch();
