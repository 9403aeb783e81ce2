// The transmissions of the span that the timeline shows. Times are in milliseconds.

import { get, historyPath } from "./api.js";

const PAGE = 2500;
const MOST_PAGES = 4;
const POLL_MS = 1500;
const OVERLAP_MS = 10_000; // for the windows that were being solved at the last poll
const NIGHT_MS = 12 * 3_600_000;
export const SPANS_S = [90, 300, 900, 3600, 4 * 3600, 12 * 3600, 86_400, 7 * 86_400, 30 * 86_400];

export class History {
  #entries = new Map();
  #loaded = null; // the area, and the span that is held
  #polledAt = -Infinity;
  #centre = null;
  isCut = false;

  /** With no span chosen, it is the shortest that holds the last night's transmissions. */
  frame({ at, span }, now) {
    const oldest = Math.min(now, ...[...this.#entries.values()].slice(0, 1).map((x) => x.from));
    const reach = Math.min(now - Math.min(oldest, at ?? now), NIGHT_MS);
    const length = 1000 * (span ?? SPANS_S.find((each) => each * 1000 >= reach));
    if (at === null) this.#centre = null;
    // The frame stays where it is while the time that is picked lies within it.
    else if (!(Math.abs(at - (this.#centre ?? now - length / 2)) <= length / 2)) this.#centre = at;
    else this.#centre ??= now - length / 2;
    const to = at === null ? now : this.#centre + length / 2;
    return { from: to - length, to };
  }

  async refresh(name, wish, now) {
    let { from, to } = this.frame(wish, now);
    if (wish.span === null) from = Math.min(from, to - NIGHT_MS);
    const held = this.#loaded;
    const follows = held?.name === name && held.from <= from && from <= held.to && to >= held.asked;
    if (follows && performance.now() - this.#polledAt < POLL_MS) return;
    const open = [...this.#entries.values()].filter((each) => each.on_air).map((each) => each.to - 1);
    const since = follows ? Math.max(Math.min(held.to - OVERLAP_MS, ...open), from) : from;
    const { fetched, isCut } = await fetchAll(name, since, to + OVERLAP_MS);
    const entries = follows ? this.#entries : new Map();
    for (const entry of fetched) {
      const key = `${entry.start} ${entry.id}`;
      const earlier = entries.get(key)?.trail.filter(([time]) => time < entry.trail[0]?.[0]) ?? [];
      entries.set(key, { ...entry, trail: [...earlier, ...entry.trail] });
    }
    for (const [key, entry] of entries) if (entry.to < from) entries.delete(key);
    this.#entries = entries;
    this.isCut = isCut || (follows && this.isCut);
    this.#loaded = { name, from, to: Math.min(to, now), asked: to };
    this.#polledAt = performance.now();
  }

  of(name) {
    return this.#loaded?.name === name ? [...this.#entries.values()] : [];
  }
}

async function fetchAll(name, from, to) {
  const fetched = [];
  let path = historyPath(name, from, to, { limit: PAGE });
  for (let page = 0; path && page < MOST_PAGES; page += 1) {
    const answer = await get(path);
    for (const each of answer?.transmissions ?? []) {
      fetched.push({ ...each, from: Date.parse(each.start), to: Date.parse(each.end) });
    }
    path = answer?.next?.slice(1);
  }
  return { fetched, isCut: Boolean(path) };
}

/** A transmission as an estimate would have listed it at that time. */
export function asTransmitter(entry, at) {
  const { major_m, minor_m, bearing_deg, lat, lon } = entry;
  const passed = entry.trail.filter(([time]) => time * 1000 <= at);
  const transmitter = {
    ...entry,
    lat: lat ?? undefined,
    lon: lon ?? undefined,
    ellipse: { major_m, minor_m, bearing_deg },
    first: Date.parse(entry.first_heard),
    last: entry.to,
    trail: passed.map(([, x, y]) => [x, y]),
  };
  if (!entry.trail.length || at >= entry.to - 1) return transmitter;
  const [, x, y] = passed.at(-1) ?? entry.trail[0];
  return { ...transmitter, x, y, lat: undefined, lon: undefined, zone: null, underway: true };
}
