// From the API's answer to what the map, the timeline and the sidebar draw: colours and shades.

import { byName } from "./format.js";
import { onEarth } from "./geometry.js";
import { asTransmitter } from "./history.js";

const COLOURS = 8; // --transmitter-0 and so on, in colours.css
const SHADE_STEP_DB = 10;
const USUAL_BEAMWIDTH_DEG = 60;

/** More transmitters than this are a crowd: only the chosen one gets its ellipse and trail. */
export const CROWD = 8;

let colours = new Map();

export const nowOf = ({ estimate }) => (estimate ? Date.parse(estimate.window.end) : Date.now());

export function sceneOf(area, wish, past, region) {
  const { at, channel, span } = wish;
  const estimate = area.held_estimate ?? area.estimate;
  const frame = past.frame(wish, nowOf(area));
  const framed = past.of(area.name).filter(({ from, to }) => to > frame.from && from < frame.to);
  const all = at === null ? present(area, estimate) : onAirAt(framed, at, area.origin);
  const tuned = (each) => channel === null || each.channel === channel;
  const latest = new Map(framed.filter(tuned).map((each) => [each.id, each]));
  const heard = [...latest.values()].sort((a, b) => b.to - a.to).map((x) => asTransmitter(x, x.to));
  colours = keepColours([...new Set([...framed, ...all].map(({ id }) => id))]);

  const listed = all.filter(tuned);
  const dress = (each) => ({
    ...each,
    colour: `var(--transmitter-${colours.get(each.id)})`,
    chosen: each.id === wish.id,
    detailed: each.id === wish.id || listed.length <= CROWD,
    boxes: at === null && each.id === wish.id && region?.id === each.id ? region.boxes : null,
  });
  const everywhere = listed.map(dress);
  const chosen = everywhere.find((each) => each.chosen);
  const storeys = area.storeys.map(({ name }) => name);
  const storey = [chosen?.storey, wish.storey, storeys[0]].find((each) => storeys.includes(each));
  const here = (each) => !each.storey || !storey || each.storey === storey;

  const routes = at === null ? area.routes : [];
  const keys = [wish.id, chosen?.channel ?? channel];
  const route = routes.find(({ transmitter }) => transmitter && keys.includes(transmitter));
  const posts = (route ?? routes[0])?.points ?? [];
  const levels = levelRange([...area.sensors, ...posts.map((post) => ({ ...post, health: "ok" }))]);
  const channels = new Set([...framed, ...all].map((each) => each.channel)).add(channel);
  return {
    ...area,
    ...{ estimate, levels, at, channel, span, frame, storey, everywhere },
    entries: framed,
    isCut: past.isCut,
    heard: heard.map(dress),
    channels: [...channels].filter(Boolean).sort(byName),
    floor_plan:
      area.floor_plans.find((each) => each.storey === storey) ??
      area.floor_plans.find((each) => !each.storey),
    zones: area.zones.filter(here),
    truth: at === null && channel === null ? area.truth : null,
    transmitters: everywhere.filter(here),
    posts: posts.map((post, id) => ({ ...post, id, shade: shadeOf(post.rss_dbm, levels) })),
    sensors: area.sensors.map((sensor) => ({
      ...sensor,
      here: here(sensor),
      beam: beamOf(sensor, posts),
      look: lookOf(sensor),
      shade: isHeard(sensor) && at === null ? shadeOf(sensor.rss_dbm, levels) : 0,
    })),
  };
}

function present(area, estimate) {
  const trails = new Map(area.trails.map(({ id, points }) => [id, points]));
  const heard = new Map(area.heard.map((each) => [each.id, each]));
  return (estimate?.transmitters ?? []).map((each) => ({
    ...each,
    trail: trails.get(each.id) ?? [],
    first: Date.parse(heard.get(each.id)?.first) || null,
    last: Date.parse(heard.get(each.id)?.last) || null,
  }));
}

function onAirAt(entries, at, origin) {
  return entries
    .filter(({ from, to }) => from <= at && at < to)
    .map((entry) => {
      const each = asTransmitter(entry, at);
      const [lat, lon] = each.underway && origin ? onEarth(origin, each.x, each.y) : [each.lat, each.lon];
      return { ...each, lat, lon };
    });
}

/** A transmitter keeps its colour while it is shown anywhere. A newcomer takes the least used. */
function keepColours(ids) {
  const kept = new Map(ids.filter((id) => colours.has(id)).map((id) => [id, colours.get(id)]));
  const uses = Array(COLOURS).fill(0);
  for (const colour of kept.values()) uses[colour] += 1;
  for (const id of ids.filter((id) => !kept.has(id))) {
    kept.set(id, uses.indexOf(Math.min(...uses)));
    uses[kept.get(id)] += 1;
  }
  return kept;
}

/** An antenna that turns points where it did at its newest post. */
function beamOf({ name, antenna }, posts) {
  const turned = posts.findLast(({ sensor }) => sensor === name)?.bearing_deg;
  const bearing = turned ?? antenna?.bearing_deg ?? null;
  return bearing === null ? null : { bearing, width: antenna?.beamwidth_deg ?? USUAL_BEAMWIDTH_DEG };
}

const isHeard = (sensor) => sensor.rss_dbm !== null && sensor.health !== "silent";

function lookOf({ health }) {
  if (health === "silent") return "silent";
  return health === "ok" || health === "saturated" ? "sound" : "faulty";
}

/** In round steps, so that the scale does not twitch. Faulty sensors do not stretch it. */
function levelRange(sensors) {
  const heard = sensors.filter(isHeard);
  const sound = heard.filter((sensor) => lookOf(sensor) === "sound");
  const steps = (sound.length ? sound : heard).map((sensor) => sensor.rss_dbm / SHADE_STEP_DB);
  if (!steps.length) return null;
  const low = Math.floor(Math.min(...steps));
  const high = Math.max(Math.ceil(Math.max(...steps)), low + 3);
  return [low * SHADE_STEP_DB, high * SHADE_STEP_DB];
}

const shadeOf = (level, [low, high]) => Math.min(Math.max((level - low) / (high - low), 0), 1);
