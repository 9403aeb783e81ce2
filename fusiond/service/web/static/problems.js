// The panel that says why nothing shows, the lesser doubts, and the state in the header.

import { byId, element, show } from "./dom.js";
import { moment } from "./format.js";

export const UNREACHABLE = {
  code: "unreachable",
  severity: "blocking",
  title: "fusiond does not answer",
  detail: "It has stopped, or the network is down. What you see is old. This page keeps trying.",
  items: [],
};

/** While a past time is shown, the present's problems do not cover the map. */
export function showProblems(problems, at = null) {
  const blocking = problems.filter(({ severity }) => severity === "blocking" && at === null);
  const others = problems.filter((problem) => !blocking.includes(problem));
  show(byId("blocking"), ...blocking.map(card));
  show(byId("warnings"), ...others.map(card));
  byId("why").hidden = !blocking.length;
  document.body.classList.toggle("blocked", blocking.length > 0);

  const [gravest] = problems;
  const live = !gravest || gravest.severity === "note";
  const [tone, words] = live ? ["live", "Live"] : [gravest.severity, gravest.title];
  byId("state").className = `pill ${at === null ? tone : "note"}`;
  show(byId("state"), at === null ? words : `At ${moment(at)}`);
}

function card({ code, severity, title, detail, items }) {
  return element(
    "article",
    { class: `problem ${severity}`, "data-code": code },
    element("h3", {}, title),
    element("p", {}, ...withCode(detail)),
    element("ul", {}, ...items.map((item) => element("li", {}, ...withCode(item)))),
  );
}

/** What stands between backticks is set as code. */
function withCode(text) {
  const parts = text.split(/`([^`]+)`/);
  return parts.map((part, index) => (index % 2 ? element("code", {}, part) : part)).filter(Boolean);
}
