// Live and recent calls.
import { ask, records } from "./api.js";
import { el, quiet, section, state, table, update } from "./dom.js";
import * as words from "./words.js";

const pageSize = 50;

/** @param {URLSearchParams} params @returns {import("./api.js").View} */
export function callsView(params) {
  const live = el("div", { id: "live" }), recent = el("div", { id: "recent" });
  const text = params.get("q") ?? "", before = params.get("before") ?? "";
  const input = el("input", { type: "search", value: text, placeholder: "Number, URI or Call-ID", "aria-label": "Search" });
  const search = el("form", {
    submit(event) {
      event.preventDefault();
      location.hash = `calls?${new URLSearchParams({ q: input.value })}`;
    },
  }, input, " ", el("button", {}, "Search"));
  /** @type {import("./api.js").CallRecord[] | undefined} */
  let found; // a search may read every file, so it is not repeated

  async function refresh() {
    const [{ calls }, latest] = await Promise.all([ask("api/v1/calls"), records({ limit: "200" })]);
    update(live, liveTable(calls, latest));
    if (text || before) found ??= await records({ q: text, before, limit: String(pageSize) });
    const page = found ?? latest.slice(0, pageSize);
    update(recent, el("div", {}, recentTable(page, text ? "No record matches." : "No emergency call yet."),
      page.length === pageSize && el("p", {}, el("a", { href: `#calls?${new URLSearchParams({ q: text, before: page.at(-1).id })}` }, "Older"))));
  }

  const heading = el("div", { class: "bar" }, el("h2", {}, text ? "Calls found" : "Recent calls"), search);
  return { element: el("main", {}, section("Live calls", live), el("section", {}, heading, recent)), refresh };
}

/**
 * @param {{call_id: string, started?: string, service?: string, state: string, psap?: string}[]} calls
 * @param {import("./api.js").CallRecord[]} latest
 */
function liveTable(calls, latest) {
  const rows = calls.slice(-pageSize).reverse().map((call) => {
    const record = latest.find((r) => r.call_id === call.call_id), started = call.started ?? record?.time, up = call.state === "confirmed";
    const time = started ? words.when(started) : "earlier";
    return [
      up ? el("a", { href: `#call?${new URLSearchParams({ id: call.call_id })}` }, time) : time,
      record && words.caller(record), words.service(call.service ?? record?.service), words.place(record?.location), words.psap(call.psap),
      up ? state("in progress", "good") : state("being set up", "warn"),
    ];
  });
  return el("div", {}, table(["Began", "Caller", "Service", "Place", "PSAP", "State"], rows, "No call is in progress."),
    calls.length > pageSize && quiet(`These are the latest ${pageSize} of ${calls.length}.`));
}

/** @param {import("./api.js").CallRecord[]} list @param {string} ifEmpty */
const recentTable = (list, ifEmpty) => table(["Began", "Caller", "Service", "Place", "PSAP", "Set-up", "Outcome"], list.map((r) => [
  el("a", { href: `#call?id=${r.id}` }, words.when(r.time)), words.caller(r), el("span", { class: "whole" }, words.service(r.service), r.test && " (test)"),
  words.place(r.location), words.psap(r.psap), el("span", { class: "whole" }, r.setup_ms && words.duration(r.setup_ms)), words.outcome(r),
]), ifEmpty);
