// The health of the node, its peers and its test calls.
import { ask } from "./api.js";
import { el, section, state, table, update } from "./dom.js";
import * as words from "./words.js";

/**
 * @typedef {{ready: boolean, faults: Record<string, string>, peers: {role: string, name: string, address: string, state: string}[],
 *   test_calls: {name: string, time: string, ok: boolean, status?: number, call_id: string}[]}} Status
 */

/** @returns {Promise<Status>} */
export const status = async () => Object.assign(...await Promise.all([ask("healthz"), ask("api/v1/peers")]));

/** @param {Status} s */
export function headline(s) {
  const count = (/** @type {number} */ n, /** @type {string} */ thing, rest = "") => n > 0 && `${n} ${thing}${n > 1 ? "s" : ""}${rest}`;
  const troubles = [
    count(s.peers.filter((p) => p.state === "down").length, "peer", " down"), count(s.test_calls.filter((t) => !t.ok).length, "test call", " failed"),
    count(Object.keys(s.faults).length, "fault"), !s.ready && "draining",
  ].filter(Boolean);
  return troubles.length ? state(troubles.join(", "), "warn") : state("No faults", "good");
}

/** @returns {import("./api.js").View} */
export function peersView() {
  const peers = el("div"), tests = el("div"), faults = el("div");

  async function refresh() {
    const s = await status(), tones = { up: "good", down: "bad", unknown: "" };
    const downFirst = s.peers.toSorted((a, b) => Number(b.state === "down") - Number(a.state === "down"));
    update(peers, table(["State", "Peer", "Address", "Seen from"], downFirst.map((p) => [state(p.state, tones[p.state]), p.name, p.address, p.role]),
      "No peer is probed."));
    update(tests, table(["Result", "Name", "Placed"], s.test_calls.map((t) => [
      t.ok ? state("answered", "good") : state(`failed, ${t.status ?? "no answer"}`, "bad"), t.name,
      el("a", { href: `#call?${new URLSearchParams({ id: t.call_id })}` }, words.when(t.time)),
    ]), "None has been placed."));
    update(faults, table(["Part", "Fault"], Object.entries(s.faults).map(([part, text]) => [state(part, "warn"), text]),
      "The store, the records and the last reload are in order."));
  }
  return { element: el("main", {}, section("Peers", peers), section("Test calls", tests), section("This node", faults)), refresh };
}
