// The figures beside the map, and its legend.

import { byId, element, show } from "./dom.js";
import * as format from "./format.js";
import { showTransmitters } from "./transmitters.js";

const MOST_ROWS = 200;
const MOST_BARS = 5;
const UNSOLVED = ["no_samples", "too_few_sensors", "error"];

export function showSidebar(scene) {
  showCount(scene);
  showTransmitters({ ...scene, transmitters: scene.everywhere });
  showStoreys(scene);
  showPathLoss(scene.estimate ?? {});
  showSensors(scene.sensors);
  showLegend(scene);
  showFooter(scene);
}

function showCount({ estimate, everywhere, truth, at, channel }) {
  const count = everywhere.length;
  const known = count > 0 || at !== null || (estimate && !UNSOLVED.includes(estimate.status));
  const noun = count === 1 ? "transmitter" : "transmitters";
  show(byId("count"), known ? String(count) : "–");
  show(
    byId("count-caption"),
    (known ? noun : "not known") + (truth ? `\ntruth: ${truth.length}` : ""),
  );

  // The bars around the count, in their own order, so that they do not jump about.
  const bars = Object.entries((at === null && channel === null && estimate?.count_probability) || {})
    .map(([each, probability]) => [Number(each), probability])
    .sort(([a], [b]) => Math.abs(a - count) - Math.abs(b - count))
    .slice(0, MOST_BARS)
    .sort(([a], [b]) => a - b)
    .map(([each, probability]) =>
      element(
        "div",
        {
          class: each === count ? "bar likely" : "bar",
          style: `--share: ${probability}`,
          title: `Probability of ${each} on the air`,
        },
        element("small", {}, format.percent(probability)),
        element("i"),
        element("span", {}, String(each)),
      ),
    );
  show(byId("probabilities"), ...bars);
}

function showStoreys({ storeys, storey, everywhere }) {
  const button = ({ name }) => {
    const count = everywhere.filter((each) => each.storey === name).length;
    const attributes = { value: name, "aria-pressed": name === storey, "data-count": count };
    return element("button", attributes, name);
  };
  show(byId("storeys"), ...storeys.map(button).reverse());
  byId("storeys").hidden = storeys.length < 2;
}

function showPathLoss({ alpha, beta, attenuation_db_per_km: loss, shadowing_db: shadowing }) {
  const figure = (symbol, value, meaning) =>
    element(
      "div",
      {},
      element("dt", {}, meaning),
      element("dd", {}, element("var", {}, symbol), value),
    );
  show(
    byId("channel"),
    figure("α", format.number(alpha, 2), "exponent"),
    figure("β", format.number(beta, 5), `${format.number(loss, 1)} dB/km`),
    figure("σ", format.number(shadowing, 1), "dB shadowing"),
  );
}

function showSensors(sensors) {
  const order = ["faulty", "silent", "sound"];
  const sorted = [...sensors].sort(
    (a, b) => order.indexOf(a.look) - order.indexOf(b.look) || format.byName(a.name, b.name),
  );
  const rows = sorted.slice(0, MOST_ROWS).map(sensorRow);
  if (sensors.length > MOST_ROWS) {
    rows.push(
      element("tr", {}, element("td", { colspan: 4 }, `and ${sensors.length - MOST_ROWS} more`)),
    );
  }
  show(byId("sensors"), ...rows);
  const sound = sensors.filter(({ look }) => look === "sound").length;
  show(byId("sensor-summary"), `${sound} of ${sensors.length} healthy`);
}

function sensorRow(sensor) {
  const symbol = element("i", { class: `symbol sensor ${sensor.look}` });
  const name = element("td", { title: sensor.name }, symbol, sensor.name);
  const health = element("td", { class: sensor.look }, format.health(sensor));
  const cells = [
    sensor.health === "ok" ? element("td", {}, element("i", { class: "level" })) : health,
    element("td", {}, format.number(sensor.rss_dbm, 1)),
    element("td", {}, format.signed(sensor.residual_db)),
  ];
  if (sensor.look === "silent") health.colSpan = cells.length;
  const shown = sensor.look === "silent" ? [health] : cells;
  return element("tr", { style: `--shade: ${sensor.shade}` }, name, ...shown);
}

function showLegend({ levels, truth }) {
  byId("legend").hidden = false;
  byId("legend-truth").hidden = !truth;
  byId("legend-levels").hidden = !levels;
  if (!levels) return;
  show(byId("weakest"), format.number(levels[0]));
  show(byId("strongest"), `${format.number(levels[1])} dBm`);
}

function showFooter({ name, origin, samples, estimate }) {
  const rejected = Object.values(samples.rejected).reduce((sum, count) => sum + count, 0);
  const [used, lost] = [samples.used, rejected].map((count) => count.toLocaleString("en"));
  show(byId("samples"), `${used} samples used, ${lost} rejected`);
  show(byId("clock"), estimate ? format.moment(Date.parse(estimate.window.end)) : "");
  byId("json").href = `api/areas/${encodeURIComponent(name)}`;
  byId("geojson").href = `${byId("json").href}/geojson`;
  byId("geojson").hidden = !origin;
}
