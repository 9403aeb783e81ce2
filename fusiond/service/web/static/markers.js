// The things on the map. Each kind has `create` and `update`, so its layers last between answers.

import { element, show } from "./dom.js";
import * as format from "./format.js";
import { clipped, corners, outline } from "./geometry.js";

const TRAIL_PARTS = 4; // each fainter than the next

/** The layers of one kind of thing, by name. */
export class Collection {
  #layers = new Map();

  constructor(view, kind) {
    this.view = view;
    this.kind = kind;
  }

  show(things) {
    const stale = this.#layers;
    this.#layers = new Map();
    for (const thing of things) {
      let key = thing.id ?? thing.name;
      while (this.#layers.has(key)) key += "\0"; // a name may equal a track's id
      const layer = stale.get(key) ?? this.kind.create(thing, this.view).addTo(this.view.map);
      stale.delete(key);
      this.#layers.set(key, layer);
      this.kind.update(layer, thing, this.view);
    }
    for (const layer of stale.values()) layer.remove();
  }

  get markers() {
    return [...this.#layers.values()];
  }
}

export const sensors = {
  create: (sensor, view) => pin(sensor, view, "sensor-pin", 0),
  update(marker, sensor, view) {
    const lines = [format.health(sensor)];
    if (sensor.rss_dbm !== null) lines.push(`${format.number(sensor.rss_dbm, 1)} dBm`);
    if (sensor.residual_db !== null) lines.push(`residual ${format.signed(sensor.residual_db)} dB`);
    const symbol = { class: `symbol sensor ${sensor.look}`, style: `--shade: ${sensor.shade}` };
    dress(marker, view.place(sensor.x, sensor.y), symbol, sensor.name, lines);
  },
};

/** A directional antenna's main lobe, as a wedge of a fixed size on the screen. */
export const beams = {
  create: ({ x, y }, view) => ornament(view.place(x, y), "beam-pin", 64, -3000),
  update(marker, { x, y, beam, shade, look }, view) {
    const style = `--shade: ${shade}; --bearing: ${beam.bearing}deg; --width: ${beam.width}deg`;
    show(marker.setLatLng(view.place(x, y)).getElement(), element("i", { class: look, style }));
  },
};

/** Where a moving receiver has been, or has pointed, in the shade of what it read there. */
export const posts = {
  create: ({ x, y }, view) => ornament(view.place(x, y), "post-pin", 10, -2000),
  update(marker, { x, y, shade, bearing_deg: bearing }, view) {
    const style = `--shade: ${shade}; --bearing: ${bearing ?? 0}deg`;
    const symbol = element("i", { class: bearing === undefined ? "spot" : "ray", style });
    show(marker.setLatLng(view.place(x, y)).getElement(), symbol);
  },
};

export const truths = {
  create: (truth, view) => pin(truth, view, "truth-pin", 6000),
  update(marker, truth, view) {
    dress(marker, view.place(truth.x, truth.y), { class: "symbol truth" }, truth.name, []);
  },
};

export const transmitters = {
  create(transmitter, view) {
    const marker = pin(transmitter, view, "transmitter-pin", 4000);
    return marker.on("click", () => view.onChoose(transmitter.id));
  },
  update(marker, transmitter, view) {
    const { x, y, lat, lon, ellipse } = transmitter;
    const lines = [
      ...[format.channel(transmitter.channel), transmitter.zone].filter(Boolean),
      format.position(transmitter),
      ...(lat === undefined ? [] : [`${format.number(lat, 6)}°, ${format.number(lon, 6)}°`]),
      `± ${format.distance(ellipse.major_m)} by ${format.distance(ellipse.minor_m)}`,
      `${format.number(transmitter.power_dbm, 1)} dBm at 1 m`,
    ];
    dress(marker, view.place(x, y), { class: "symbol transmitter" }, transmitter.id, lines);
    marker.getElement().style.setProperty("--colour", transmitter.colour);
    marker.getElement().classList.toggle("chosen", transmitter.chosen);
    marker.getElement().classList.toggle("detailed", transmitter.detailed);
  },
};

export const ellipses = {
  create: () => L.polygon([], { className: "ellipse-shape", interactive: false, smoothFactor: 0 }),
  update(polygon, transmitter, view) {
    const rings = transmitter.boxes?.map(corners) ?? [clipped(outline(transmitter), view.bounds)];
    polygon.setLatLngs(rings.map((ring) => ring.map(([x, y]) => view.place(x, y))));
    polygon.getElement().classList.toggle("true-shape", Boolean(transmitter.boxes));
    polygon.getElement().style.setProperty("--colour", transmitter.colour);
  },
};

export const trails = {
  create() {
    const part = (_, index) => {
      const opacity = (0.7 * (index + 1)) / TRAIL_PARTS;
      return L.polyline([], { className: "trail-shape", interactive: false, opacity });
    };
    return L.layerGroup(Array.from({ length: TRAIL_PARTS }, part));
  },
  update(group, { trail, colour }, view) {
    const points = trail.map(([x, y]) => view.place(x, y));
    const cut = (index) => Math.floor((index * (points.length - 1)) / TRAIL_PARTS);
    group.getLayers().forEach((line, index) => {
      line.setLatLngs(points.slice(cut(index), cut(index + 1) + 1));
      line.getElement().style.setProperty("--colour", colour);
    });
  },
};

function ornament(place, className, size, zIndexOffset) {
  const icon = L.divIcon({ className, iconSize: [size, size] });
  return L.marker(place, { icon, zIndexOffset, keyboard: false, interactive: false });
}

function pin({ x, y }, view, className, zIndexOffset) {
  const icon = L.divIcon({ className: `pin ${className}`, iconSize: [22, 22] });
  const marker = L.marker(view.place(x, y), { icon, zIndexOffset, keyboard: false });
  // An element, as Leaflet would take a string for HTML.
  return marker.bindTooltip(element("div"), { direction: "top", offset: [0, -10], opacity: 1 });
}

function dress(marker, place, symbol, name, lines) {
  marker.setLatLng(place);
  show(marker.getElement(), element("i", symbol), element("span", { class: "label" }, name));
  const rows = lines.map((line) => element("div", {}, line));
  show(marker.getTooltip().getContent(), element("strong", {}, name), ...rows);
}
