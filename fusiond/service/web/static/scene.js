// From the API's answer to what both the map and the sidebar draw: colours and shades.

const COLOURS = 8; // --transmitter-0 and so on, in page.css
const SHADE_STEP_DB = 10;
const USUAL_BEAMWIDTH_DEG = 60;

/** More transmitters than this are a crowd: only the chosen one gets its ellipse and trail. */
export const CROWD = 8;

let colours = new Map();

export function sceneOf(area, chosenId) {
  const trails = new Map(area.trails.map(({ id, points }) => [id, points]));
  const estimate = area.held_estimate ?? area.estimate;
  const transmitters = estimate?.transmitters ?? [];
  colours = keepColours(transmitters.map(({ id }) => id));
  const route = area.routes.find(({ transmitter }) => transmitter === chosenId) ?? area.routes[0];
  const posts = route?.points ?? [];
  const levels = levelRange([...area.sensors, ...posts.map((post) => ({ ...post, health: "ok" }))]);
  return {
    ...area,
    estimate,
    levels,
    transmitters: transmitters.map((transmitter) => ({
      ...transmitter,
      colour: `var(--transmitter-${colours.get(transmitter.id)})`,
      trail: trails.get(transmitter.id) ?? [],
      chosen: transmitter.id === chosenId,
      detailed: transmitter.id === chosenId || transmitters.length <= CROWD,
    })),
    posts: posts.map((post, id) => ({ ...post, id, shade: shadeOf(post.rss_dbm, levels) })),
    sensors: area.sensors.map((sensor) => ({
      ...sensor,
      beam: beamOf(sensor, posts),
      look: lookOf(sensor),
      shade: isHeard(sensor) ? shadeOf(sensor.rss_dbm, levels) : 0,
    })),
  };
}

/** A transmitter keeps its colour while it lasts. A newcomer takes the least used one. */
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
