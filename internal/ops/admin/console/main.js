// Shows the view that the address names, and keeps it current.
import { hasToken, signIn, Unauthorised } from "./api.js";
import { callView } from "./call.js";
import { callsView } from "./calls.js";
import { el, quiet, section, state, update } from "./dom.js";
import { mapView } from "./map.js";
import { headline, peersView, status } from "./peers.js";

const views = new Map([["calls", callsView], ["call", callView], ["map", mapView], ["peers", peersView]]);
const refreshEvery = 2000;
const health = document.querySelector("#health");
/** @type {import("./api.js").View | undefined} */
let current;

function show() {
  if (location.hash.startsWith("#token=")) { // a fragment is never sent, and here it leaves the address bar too
    signIn(decodeURIComponent(location.hash.slice("#token=".length)));
    history.replaceState(null, "", "#calls");
  }
  if (!hasToken()) return askForToken("");
  const [name, query] = location.hash.slice(1).split("?");
  current = (views.get(name) ?? callsView)(new URLSearchParams(query));
  document.querySelector("main").replaceWith(current.element);
  const tab = name === "map" || name === "peers" ? name : "calls";
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${tab}` ? "page" : null;
  keepCurrent(current);
}

/** @param {import("./api.js").View} view */
async function keepCurrent(view) {
  let contact = "";
  while (view === current) {
    try {
      const [, s] = await Promise.all([view.refresh(), status()]);
      update(health, headline(s));
      contact = ` since ${new Date().toLocaleTimeString("sv")}`;
    } catch (error) {
      if (error instanceof Unauthorised) return askForToken("That token is not this node's.");
      // What is on the page is now old, and nobody may take it for the present.
      update(health, state(`Not updated${contact}: ${error.message}`, "bad"));
    }
    await new Promise((wake) => setTimeout(wake, refreshEvery));
  }
}

/** @param {string} complaint */
function askForToken(complaint) {
  const input = el("input", { type: "password", "aria-label": "Token", autocomplete: "off" });
  const form = el("form", { submit: (event) => { event.preventDefault(); signIn(input.value); show(); } }, input, " ", el("button", {}, "Open"));
  current = undefined;
  health.replaceChildren();
  document.querySelector("main").replaceWith(el("main", {}, section("Token",
    quiet("It is admin.token in the configuration, or else in the file admin.token beside it."), complaint && el("p", { class: "warn" }, complaint), form)));
  input.focus();
}

addEventListener("hashchange", show);
show();
