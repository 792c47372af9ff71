// How a record's values read.
import { el, state } from "./dom.js";

/** @param {string} [urn] */
export const service = (urn = "") => urn.replace("urn:service:", "");

/** @param {string} [uri] */
export const psap = (uri) => uri && el("span", { class: "whole" }, uri.replace(/^sip:|;.*/g, ""));

/** In the browser's time zone, with the date unless it is today. @param {string} time */
export function when(time) {
  const date = new Date(time);
  const text = date.toLocaleString("sv"); // which writes ISO 8601
  return date.toDateString() === new Date().toDateString() ? text.slice(11) : text;
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1000) return `${ms < 10 ? ms.toFixed(1) : Math.round(ms)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  return `${Math.floor(ms / 60_000)} min ${Math.floor(ms / 1000) % 60} s`;
}

/** The number that the network asserts, else what the caller says of itself. @param {import("./api.js").CallRecord} record */
export function caller({ asserted = [], from }) {
  const uri = asserted.find((value) => value.includes("<tel:")) ?? asserted[0];
  return uri ? uri.replace(/^.*<(tel:|sip:)?|>.*$/g, "") : `${from.length > 80 ? `${from.slice(0, 80)}…` : from} (unverified)`;
}

/** @param {import("./api.js").Place} [location] */
export function place(location) {
  if (!location) return "";
  return location.source === "default" ? "default route" : location.area ?? `by ${location.source.replace("_", " ")}`;
}

/** @param {import("./api.js").CallRecord} record */
export function outcome({ outcome, status, faults, failed_over: failedOver }) {
  if (outcome === "answered") {
    return failedOver || faults ? state(failedOver ? "answered after failover" : "answered despite a fault", "warn") : state(outcome, "good");
  }
  if (outcome === "failed") return state(`failed, ${status}`, "bad");
  return outcome === "refused" ? state(`refused, ${status}`, "warn") : state(outcome, "");
}
