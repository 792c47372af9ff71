// Everything on the page is made here, from nodes and text. Nothing is ever parsed as markup.

/** @typedef {Node | string | number | false | null | undefined} Child */

/**
 * @template {Element} T
 * @param {T} node @param {Record<string, string | number | EventListener>} attributes @param {Child[]} children
 */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, String(value));
  }
  for (const child of children) {
    if (child instanceof Node) node.append(child);
    else if (child || child === 0) node.append(printable(String(child)));
  }
  return node;
}

/** Control and format characters could hide or reorder what stands beside a caller's text. @param {string} text */
const printable = (text) => text.replace(/[\p{Cc}\p{Cf}]/gu, "\ufffd");

/** @param {string} tag @param {Record<string, string | number | EventListener>} attributes @param {Child[]} children */
export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Record<string, string | number | EventListener>} attributes @param {Child[]} children */
export const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} title @param {Child[]} children */
export const section = (title, ...children) => el("section", {}, el("h2", {}, title), ...children);

/** @param {string} text */
export const quiet = (text) => el("p", { class: "quiet" }, text);

/** @param {string} text @param {"good" | "warn" | "bad" | ""} tone */
export const state = (text, tone) => el("span", { class: `state ${tone}` }, text);

/** @param {string[]} headings @param {Child[][]} rows @param {string} ifEmpty */
export function table(headings, rows, ifEmpty) {
  if (rows.length === 0) return quiet(ifEmpty);
  return el("table", {},
    el("thead", {}, el("tr", {}, ...headings.map((text) => el("th", {}, text)))),
    el("tbody", {}, ...rows.map((cells) => el("tr", {}, ...cells.map((cell) => el("td", {}, cell))))));
}

/** Leaves out the terms that have no value. @param {Record<string, Child>} terms */
export const facts = (terms) => el("dl", {}, ...Object.entries(terms).flatMap(([term, value]) => value ? [el("dt", {}, term), el("dd", {}, value)] : []));

/** Leaves what has not changed alone, and so a selection or the focus in it. @param {Element} parent @param {Element} child */
export function update(parent, child) {
  if (!child.isEqualNode(parent.firstChild)) parent.replaceChildren(child);
}
