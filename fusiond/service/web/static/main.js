// Asks the daemon for the chosen area, again and again, and has it drawn.
// Every address is relative, so the page also works under a reverse proxy's prefix.

import { byId, element, show } from "./dom.js";
import { frameOf, MapView } from "./map.js";
import { showProblems, UNREACHABLE } from "./problems.js";
import { sceneOf } from "./scene.js";
import { showSidebar } from "./sidebar.js";

const PAUSE_MS = 500;
const PATIENCE_MS = 8000;
const AREA_LIST_MS = 10_000; // areas change only on a reload

let names = [];
let listedAt = -Infinity;
let area = null; // the latest answer
let view = null;
let chosenId = null;
let wake = () => {};

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function wantedArea() {
  const name = new URLSearchParams(location.hash.slice(1)).get("area");
  return names.includes(name) ? name : names[0];
}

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
  return names.length ? get(`api/areas/${encodeURIComponent(wantedArea())}`) : null;
}

function draw() {
  const scene = sceneOf(area, chosenId);
  if (view?.frame !== frameOf(scene)) {
    view?.remove();
    view = new MapView(scene, choose);
    byId("area").value = scene.name;
    document.title = `${scene.name} · fusiond`;
  }
  showSidebar(scene);
  view.show(scene);
  document.body.classList.toggle("held", Boolean(scene.held_estimate));
  return scene;
}

function choose(id) {
  chosenId = id === chosenId ? null : id;
  const transmitter = draw().transmitters.find(({ chosen }) => chosen);
  if (transmitter) view.reveal(transmitter);
}

async function refresh() {
  const answer = await fetchArea().catch(() => showProblems([UNREACHABLE]));
  if (!answer) {
    listedAt = -Infinity;
    return;
  }
  area = answer;
  showProblems(area.problems);
  draw();
}

byId("area").addEventListener("change", ({ target }) => {
  location.hash = new URLSearchParams({ area: target.value });
});
byId("transmitters").addEventListener("click", ({ target }) => {
  const row = target.closest("button");
  if (row) choose(row.dataset.id);
});
byId("filter").addEventListener("input", draw);
addEventListener("hashchange", () => {
  chosenId = null;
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
