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

const decimalsFor = (metres) => (metres < 1 ? 2 : metres < 10 ? 1 : 0);
