// One call: who, where, its ladder and its reasons.
import { records } from "./api.js";
import { el, facts, quiet, section, svg, table } from "./dom.js";
import * as words from "./words.js";

/** @param {URLSearchParams} params @returns {import("./api.js").View} */
export function callView(params) {
  const element = el("main");
  let shown = false; // a record never changes

  async function refresh() {
    if (shown) return;
    const [record] = await records({ call: params.get("id") || "?", limit: "1" });
    element.replaceChildren(...(record ? details(record) : [section("Call", quiet("There is no record of this call."))]));
    shown = Boolean(record); // that of a call just answered comes a moment later
  }
  return { element, refresh };
}

/** @param {import("./api.js").CallRecord} r */
function details(r) {
  const { lat, lon, cell } = r.location ?? {};
  const summary = section(r.test ? "Test call" : "Emergency call", facts({
    "Began": words.when(r.time),
    "Outcome": words.outcome(r),
    "PSAP": r.psap,
    "Set-up": r.setup_ms && words.duration(r.setup_ms),
    "Service": words.service(r.service) + (r.dialled ? `, dialled as ${r.dialled}` : ""),
    "Asserted": r.asserted?.join(", "),
    "From": r.from,
    "Place": words.place(r.location),
    "Position": lat !== undefined && el("a", { href: `#map?call=${r.id}` }, `${lat.toFixed(5)}, ${lon.toFixed(5)}`),
    "Cell": cell,
    "Faults": r.faults?.join("; "),
    "Call-ID": r.call_id,
    "icid": r.icid,
  }));
  const reasons = table(["Role", "Clause", "Reason"], r.reasons.map((x) => [x.role, el("span", { class: "whole" }, x.clause), x.text]), "None.");
  return [el("div", { class: "columns" }, summary, section("Set-up", ladder(r))), section("Reasons, by TS 24.229", reasons)];
}

/** @typedef {{at: number, from: string, to: string, label: string, tone?: string}} Arrow */

/** The record has each attempt's request, first ringing and result. @param {import("./api.js").CallRecord} r @returns {Arrow[]} */
function arrowsOf(r) {
  const back = (/** @type {number | undefined} */ status) => ({ label: String(status), tone: status >= 400 && status !== 487 ? "bad" : "" });
  const arrows = [{ at: 0, from: "Caller", to: r.roles[0], label: r.method }];
  for (const a of r.attempts ?? []) {
    const peer = a.to_role ?? a.target.replace(/^sips?:/, "");
    const end = a.start_ms + a.ms * 0.999; // so that rounding cannot put it after the attempt that it led to
    if (a.ms > 0) arrows.push({ at: a.start_ms, from: a.role, to: peer, label: r.method });
    if (a.rang_ms) arrows.push({ at: a.start_ms + a.rang_ms, from: peer, to: a.role, label: "ringing" });
    if (a.result === "responded") arrows.push({ at: end, from: peer, to: a.role, ...back(a.status) });
    else arrows.push({ at: end, from: peer, to: peer, label: a.result, tone: "warn" });
    if (a.rang_ms && a.role === r.roles[0]) arrows.push({ at: a.start_ms + a.rang_ms, from: a.role, to: "Caller", label: "ringing" });
  }
  arrows.sort((a, b) => a.at - b.at);
  return r.status ? [...arrows, { at: r.ms, from: r.roles[0], to: "Caller", ...back(r.status) }] : arrows;
}

/** @param {import("./api.js").CallRecord} r */
function ladder(r) {
  const arrows = arrowsOf(r), parties = [...new Set(arrows.flatMap((a) => [a.from, a.to]))];
  const left = 110, gap = 140, top = 44, row = 28, height = top + arrows.length * row + 10, width = left + (parties.length - 0.5) * gap;
  const x = (/** @type {string} */ party) => left + parties.indexOf(party) * gap;
  const short = (/** @type {string} */ text) => text.length > 18 ? `${text.slice(0, 17)}…` : text;
  return svg("svg", { class: "ladder", viewBox: `0 0 ${width} ${height}`, height, role: "img", "aria-label": "The messages of the call's set-up" },
    ...parties.map((party) => svg("g", {}, svg("title", {}, party),
      ...party.split("@", 2).map((line, i) => svg("text", { class: i ? "quiet" : "party", x: x(party), y: 13 + 16 * i }, short(line))),
      svg("line", { class: "life", x1: x(party), x2: x(party), y1: top - 8, y2: height }))),
    ...arrows.map(({ at, from, to, label, tone = "" }, i) => {
      const y = top + (i + 0.7) * row, direction = Math.sign(x(to) - x(from)), head = -7 * direction;
      return svg("g", { class: tone }, svg("text", { class: "time", x: 70, y: y + 4 }, words.duration(at)),
        svg("text", { x: x(from) + direction * gap / 2, y: direction ? y - 5 : y + 4 }, label),
        direction !== 0 && svg("path", { d: `M${x(from)} ${y}H${x(to)}m${head} -4l${-head} 4l${head} 4` }));
    }));
}
