// What the page shows lives in its address, so that a link shows the same to someone else.

const KEYS = ["area", "channel", "storey", "id", "at", "span"];

/** `at` is a time in milliseconds, or null for the present. `span` is in seconds. */
export function readAddress() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const wish = Object.fromEntries(KEYS.map((key) => [key, parameters.get(key)]));
  const [at, span] = [Date.parse(wish.at), Number(wish.span)];
  return { ...wish, at: at > 0 && at < 1e14 ? at : null, span: span >= 1 && span < 1e9 ? span : null };
}

export function addressOf(wish) {
  const written = { ...wish, at: wish.at === null ? null : new Date(wish.at).toISOString() };
  const given = KEYS.filter((key) => (written[key] ?? null) !== null);
  return `#${new URLSearchParams(given.map((key) => [key, written[key]]))}`.replaceAll("%3A", ":");
}

/** The clipboard proper is for secure pages only, and a gateway's seldom is one. */
export async function copy(text, button) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    const field = document.body.appendChild(document.createElement("textarea"));
    field.value = text;
    field.select();
    document.execCommand("copy");
    field.remove();
    button.focus({ preventScroll: true });
  }
  button.animate([{ background: "var(--weak)" }, {}], 900);
}
