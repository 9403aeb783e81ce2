// Numbers and states, as people read them.

export function number(value, decimals = 0) {
  if (value === null || value === undefined) return "–";
  return value
    .toFixed(decimals)
    .replace(/^-(?=[0.]+$)/, "")
    .replace("-", "−");
}

export const signed = (value) => (value >= 0.05 ? "+" : "") + number(value, 1);

export function distance(metres) {
  if (metres >= 1000) return `${number(metres / 1000, metres < 10_000 ? 1 : 0)} km`;
  return `${number(metres, decimalsFor(metres))} m`;
}

/** With no more digits than the error leaves meaning to. */
export function position({ x, y, ellipse }) {
  const decimals = decimalsFor(ellipse.minor_m);
  return `${number(x, decimals)}, ${number(y, decimals)} m`;
}

export function age(seconds) {
  for (const [unit, size] of [
    ["days", 86_400],
    ["h", 3600],
    ["min", 60],
  ]) {
    if (seconds >= 1.5 * size) return `${number(seconds / size)} ${unit}`;
  }
  return `${number(seconds)} s`;
}

export function percent(probability) {
  if (probability > 0.99 && probability < 1) return ">99%";
  return `${number(100 * probability)}%`;
}

export function health(sensor) {
  if (sensor.health !== "silent") return sensor.health.replaceAll("_", " ");
  return sensor.age_s === null ? "never heard" : `silent for ${age(sensor.age_s)}`;
}

export const channel = (name) => (name ?? "").replace(/^([\d.]+)([kMG])$/, "$1 $2Hz");

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DAY = { day: "numeric", month: "short" };
const [day, minute, second] = [DAY, CLOCK, { ...CLOCK, second: "2-digit" }].map(
  (parts) => new Intl.DateTimeFormat(undefined, parts).format,
);

/** A time in milliseconds, with its day unless that is today. */
export const moment = (time) =>
  day(time) === day(Date.now()) ? second(time) : `${day(time)} ${second(time)}`;

export function tick(time, step) {
  if (step < 60_000) return second(time);
  return minute(time) === "00:00" || step >= 86_400_000 ? day(time) : minute(time);
}

/** As a field for a date and a time takes it. */
export const field = (time) =>
  new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);

export const span = (seconds) => (seconds <= 90 ? `${seconds} s` : age(seconds));

export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

const decimalsFor = (metres) => (metres < 1 ? 2 : metres < 10 ? 1 : 0);
