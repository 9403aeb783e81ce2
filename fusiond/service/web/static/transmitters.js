// The list of transmitters beside the map: those on the air, and then those heard earlier.

import { byId, element, show } from "./dom.js";
import * as format from "./format.js";
import { CROWD } from "./scene.js";

const MOST_ROWS = 200;
const MOST_EARLIER = 20;

export function showTransmitters({ transmitters, heard, channels, channel }) {
  const filter = byId("filter");
  filter.hidden = Math.max(transmitters.length, heard.length) <= CROWD && !filter.value;
  const wanted = filter.value.trim().toLowerCase();
  const matches = ({ id }) => id.toLowerCase().includes(wanted);
  const found = transmitters.filter(matches).sort((a, b) => format.byName(a.id, b.id));
  const rows = found.slice(0, MOST_ROWS).map(row);
  if (found.length > MOST_ROWS) rows.push(element("p", {}, `and ${found.length - MOST_ROWS} more`));
  if (wanted && !found.length) rows.push(element("p", {}, "None has that name."));
  show(byId("transmitters"), ...rows);

  const shown = new Set(transmitters.map(({ id }) => id));
  const others = heard.filter((each) => !shown.has(each.id) && matches(each));
  show(byId("earlier"), ...others.slice(0, MOST_EARLIER).map(row));
  byId("earlier").parentElement.hidden = !others.length;

  const options = channels.map((each) => element("option", { value: each }, format.channel(each)));
  show(byId("channels"), element("option", { value: "" }, "All channels"), ...options);
  byId("channels").value = channel ?? "";
  byId("channels").hidden = !channels.length;
}

function row(transmitter) {
  const { id, channel, zone, zone_probability: chance, storey, first, last } = transmitter;
  const where = [zone && (chance === undefined ? zone : `${zone}, ${format.percent(chance)}`), storey];
  const heard = first ? `First heard ${format.moment(first)}, last ${format.moment(last)}` : "";
  const choice = element(
    "button",
    { "data-id": id, "data-last": last ?? "", "aria-pressed": Boolean(transmitter.chosen) },
    element("i", { class: "symbol transmitter" }),
    element("b", { title: id }, id, element("span", {}, format.channel(channel))),
    element("span", {}, `± ${format.distance(transmitter.ellipse.major_m)}`),
    element("small", {}, where.filter(Boolean).join(" · ") || format.position(transmitter)),
    element("small", { class: "power" }, `${format.number(transmitter.power_dbm, 1)} dBm`),
    element("small", { class: "heard" }, heard),
  );
  return element("div", { class: "row", style: `--colour: ${transmitter.colour}` }, choice, onEarth(transmitter));
}

function onEarth({ lat, lon }) {
  if (lat === undefined) return null;
  const [north, east] = [lat.toFixed(6), lon.toFixed(6)];
  const link = { href: mapLink(north, east), target: "_blank", rel: "noreferrer" };
  return element(
    "div",
    { class: "earth" },
    element("span", {}, `${north}, ${east}`),
    element("input", { type: "button", value: "Copy", "data-copy": `${north}, ${east}` }),
    element("a", link, "Open in map"),
  );
}

function mapLink(lat, lon) {
  if (/Android/.test(navigator.userAgent)) return `geo:${lat},${lon}?q=${lat},${lon}`;
  if (/iPhone|iPad/.test(navigator.userAgent)) return `https://maps.apple.com/?q=${lat},${lon}`;
  return `https://www.openstreetmap.org/?mlat=${lat}&mlon=${lon}#map=17/${lat}/${lon}`;
}
