// Every address is relative, so the page also works under a reverse proxy's prefix.

const PATIENCE_MS = 8000;

export const areaPath = (name) => `api/areas/${encodeURIComponent(name)}`;

/** Null if there is no such thing. */
export async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

export function historyPath(name, from, to, more = {}) {
  const [first, last] = [from, to].map((time) => new Date(Math.max(time, 0)).toISOString());
  return `${areaPath(name)}/history?${new URLSearchParams({ from: first, to: last, ...more })}`;
}
