// The map of one area: plain metres, or the earth if there are street tiles to lay under it.

import { byId, element } from "./dom.js";
import { corners, onEarth } from "./geometry.js";
import { drawGrid } from "./grid.js";
import { placeLabels } from "./labels.js";
import * as markers from "./markers.js";

const LEAST_SPAN_M = 10;
// Each goes to about 50 pixels a metre. Closer in, the scale bar would have no whole metre.
const IN_METRES = { crs: L.CRS.Simple, minZoom: -12, maxZoom: 6.5 };
const ON_EARTH = { minZoom: 2, maxZoom: 22 };
const LAST_TILE_ZOOM = 19;
const KINDS = ["ellipses", "trails", "posts", "beams", "sensors", "truths", "transmitters"];

/** What a map is built around. When it changes, as on a reload, a new map is needed. */
export const frameOf = ({ name, bounds, origin, tiles, floor_plan, zones }) =>
  JSON.stringify([name, bounds, origin, tiles, floor_plan, zones]);

/** Leaflet rounds each corner of a shape to a whole pixel, which makes a small ellipse lumpy. */
const SmoothMap = L.Map.extend({
  latLngToLayerPoint(place) {
    return this.project(place).subtract(this.getPixelOrigin());
  },
});

export class MapView {
  #scene;
  #collections;
  #following = true; // until the user moves the map, it keeps everything in view
  #resizes = new ResizeObserver(() => this.#resized());

  constructor(scene, onChoose) {
    this.#scene = scene;
    this.frame = frameOf(scene);
    this.onChoose = onChoose;
    this.place = scene.tiles ? (x, y) => onEarth(scene.origin, x, y) : (x, y) => [y, x];
    this.map = new SmoothMap("map", {
      ...(scene.tiles ? ON_EARTH : IN_METRES),
      zoomSnap: 0,
      zoomAnimation: false, // the grid could not follow it
      zoomControl: false,
      attributionControl: false,
      trackResize: false,
    });
    this.#fit();
    this.#addBackground(scene);
    this.#addControls();
    this.#collections = Object.fromEntries(
      KINDS.map((kind) => [kind, new markers.Collection(this, markers[kind])]),
    );
    this.map.on("movestart", () => (this.#following = false));
    this.map.on("move", () => this.#drawGrid());
    this.map.on("moveend", () => this.#placeLabels());
    this.map.on("click", () => onChoose(null));
    this.#resizes.observe(byId("map"));
  }

  show(scene) {
    this.#scene = scene;
    this.bounds = scene.search_bounds;
    const detailed = scene.transmitters.filter((transmitter) => transmitter.detailed);
    this.#collections.ellipses.show(detailed);
    this.#collections.trails.show(detailed);
    this.#collections.posts.show(scene.posts);
    const sensors = scene.sensors.filter(({ here }) => here);
    this.#collections.beams.show(sensors.filter(({ beam }) => beam));
    this.#collections.sensors.show(sensors);
    this.#collections.truths.show(scene.truth ?? []);
    this.#collections.transmitters.show(scene.transmitters);
    if (this.#following && !this.#framesEverything()) this.#fit();
    this.#drawGrid();
    this.#placeLabels();
  }

  /** Brings a transmitter into view. */
  reveal({ x, y }) {
    this.map.panInside(this.place(x, y), { padding: [20, 20] });
  }

  remove() {
    this.#resizes.disconnect();
    this.map.remove();
  }

  #addBackground({ tiles, floor_plan: plan, bounds, zones }) {
    byId("grid").hidden = Boolean(tiles);
    if (tiles) {
      L.tileLayer(tiles.url, { maxZoom: ON_EARTH.maxZoom, maxNativeZoom: LAST_TILE_ZOOM }).addTo(
        this.map,
      );
      const credit = element("span", {}, tiles.attribution).innerHTML; // escaped
      L.control.attribution({ prefix: false }).addAttribution(credit).addTo(this.map);
    }
    if (plan) {
      const options = { className: "floor-plan", pane: "tilePane", alt: "Floor plan", zIndex: 2 };
      L.imageOverlay(plan.url, this.#places(corners(plan.bounds)), options).addTo(this.map);
    }
    if (bounds) {
      const options = { className: "bounds-shape", interactive: false };
      L.polygon(this.#places(corners(bounds)), options).addTo(this.map);
    }
    for (const { name, rings } of zones) {
      const options = { className: "zone-shape", interactive: false };
      L.polygon(rings.map((ring) => this.#places(ring)), options).addTo(this.map);
      const [x, y] = rings[0].reduce((a, b) => (b[1] - b[0] > a[1] - a[0] ? b : a)); // north-west
      const icon = L.divIcon({ className: "zone-name", html: element("span", {}, name), iconSize: null });
      L.marker(this.place(x, y), { icon, interactive: false, keyboard: false, zIndexOffset: -5000 }).addTo(this.map);
    }
  }

  #addControls() {
    L.control.scale({ imperial: false, maxWidth: 130 }).addTo(this.map);
    const buttons = L.control.zoom({ position: "topright" }).addTo(this.map).getContainer();
    const title = "Show everything";
    const fit = element("a", {
      class: "fit",
      href: "#",
      role: "button",
      title,
      "aria-label": title,
    });
    L.DomEvent.disableClickPropagation(fit).on(fit, "click", (event) => {
      L.DomEvent.stop(event);
      this.#fit();
    });
    buttons.append(fit);
  }

  #places(points) {
    return points.map(([x, y]) => this.place(x, y));
  }

  #everything() {
    const { sensors, transmitters, truth, posts, bounds, floor_plan: plan } = this.#scene;
    const things = [...sensors, ...transmitters, ...posts, ...(truth ?? [])];
    const points = things.map(({ x, y }) => [x, y]);
    for (const box of [bounds, plan?.bounds]) if (box) points.push(...corners(box));
    const { x, y } = L.bounds(points.length ? points : [[0, 0]]).getCenter();
    const half = LEAST_SPAN_M / 2;
    return L.latLngBounds(this.#places([...points, [x - half, y - half], [x + half, y + half]]));
  }

  #framesEverything() {
    const everything = this.#everything();
    const isTiny = this.map.getBoundsZoom(everything) > this.map.getZoom() + 2;
    return this.map.getBounds().contains(everything) && !isTiny;
  }

  #fit() {
    const padding = { paddingTopLeft: [32, 32], paddingBottomRight: [32, 56] };
    this.map.fitBounds(this.#everything(), { ...padding, animate: false });
    this.#following = true;
  }

  #resized() {
    this.map.invalidateSize({ animate: false });
    if (this.#following) this.#fit();
  }

  #drawGrid() {
    if (!this.#scene.tiles) drawGrid(byId("grid"), this.map);
  }

  #placeLabels() {
    const { transmitters, sensors, truths } = this.#collections;
    const rank = (marker) => (marker.getElement().matches(".detailed") ? 0 : 1);
    const first = transmitters.markers.sort((a, b) => rank(a) - rank(b));
    placeLabels(this.map, [...first, ...sensors.markers], truths.markers);
  }
}
