// The areas, with callers' positions. A click asks where a call from there would go.
import { ask, records } from "./api.js";
import { el, facts, quiet, section, svg, update } from "./dom.js";
import * as words from "./words.js";

/** @typedef {{properties: {name: string, service: string, psap: string}, geometry: {coordinates: number[][][][]}}} Area */

/** @param {URLSearchParams} params @returns {import("./api.js").View} */
export function mapView(params) {
  const land = svg("g"), callers = svg("g"), asked = svg("g");
  const map = svg("svg", { class: "map", role: "img", "aria-label": "The service areas" }, land, callers, asked);
  const services = el("select", { "aria-label": "Service", change: () => draw() });
  const input = el("input", { placeholder: "Latitude, longitude", "aria-label": "Position" });
  const answer = el("div", { id: "answer" }, quiet("Click the map, or type a position, to see where a call from there would go. Nothing is sent."));
  const about = el("div");
  /** @type {Area[] | undefined} */ let areas;
  /** @type {import("./api.js").CallRecord | undefined} */ let chosen;
  // Degrees of longitude are shortened as they are in the middle of the map. Units are thousandths of a degree of latitude.
  let origin = { lon: 0, lat: 0 }, squeeze = 1;
  const project = (/** @type {number} */ lon, /** @type {number} */ lat) => [(lon - origin.lon) * squeeze * 1000, (origin.lat - lat) * 1000];
  const dot = (/** @type {{lat: number, lon: number}} */ at, kind = "") => svg("path", { class: `dot ${kind}`, d: `M${project(at.lon, at.lat)}h0` });

  function frame() {
    const points = areas.flatMap((area) => area.geometry.coordinates.flatMap((polygon) => polygon[0]));
    if (chosen?.location?.lat !== undefined) points.push([chosen.location.lon, chosen.location.lat]);
    const range = (/** @type {number} */ axis) => points.reduce(([low, high], p) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [Infinity, -Infinity]);
    const [[west, east], [south, north]] = points.length ? [range(0), range(1)] : [[-180, 180], [-60, 60]];
    origin = { lon: (west + east) / 2, lat: (south + north) / 2 };
    squeeze = Math.cos(origin.lat * Math.PI / 180);
    const [x, y] = project(west - 0.02 * (east - west) - 0.01, north + 0.02 * (north - south) + 0.01);
    map.setAttribute("viewBox", `${x} ${y} ${-2 * x} ${-2 * y}`);
  }

  function draw() {
    const serves = (/** @type {Area} */ area) => `${services.value}.`.startsWith(`${area.properties.service}.`);
    land.replaceChildren(...areas.filter(serves).reverse().map(({ properties, geometry }) => { // the winner of an overlap on top
      const d = geometry.coordinates.flat().map((ring) => `M${ring.map(([lon, lat]) => project(lon, lat).map((v) => v.toFixed(2))).join("L")}Z`).join("");
      return svg("path", { d, "data-name": properties.name }, svg("title", {}, `${properties.name}: ${properties.psap}`));
    }));
    highlight(chosen?.location?.area);
  }

  /** @param {string} [name] */
  function highlight(name) {
    for (const path of land.children) path.classList.toggle("chosen", path.getAttribute("data-name") === name);
  }

  async function explain() {
    const position = input.value;
    try {
      const a = await ask("api/v1/explain", { number: services.value, position });
      if (position !== input.value) return; // a later click has overtaken this one
      asked.replaceChildren(...(a.location?.lat === undefined ? [] : [dot(a.location, "asked")]));
      highlight(a.location?.area);
      update(answer, el("div", {},
        el("p", {}, el("strong", {}, words.place(a.location) || `${a.outcome} ${a.status ?? a.next_hop ?? ""}`)),
        el("ol", {}, ...a.psaps.map((psap) => el("li", {}, psap.uri, psap.via && ` through ${psap.via}`))),
        el("ul", { class: "quiet" }, ...[...a.reasons.map((reason) => reason.text), ...a.notes ?? []].map((text) => el("li", {}, text)))));
    } catch (error) {
      update(answer, el("p", { class: "warn" }, error.message));
    }
  }

  async function refresh() {
    if (!areas) {
      if (params.has("call")) [chosen] = await records({ call: params.get("call"), limit: "1" });
      areas = (await ask("api/v1/areas")).features;
      const all = new Set(["urn:service:sos", ...areas.map((area) => area.properties.service), chosen?.service ?? "urn:service:sos"]);
      services.replaceChildren(...[...all].map((value) => el("option", { value }, words.service(value))));
      services.value = chosen?.service ?? "urn:service:sos";
      frame();
      draw();
      if (chosen) about.append(summary(chosen));
      else about.append(quiet(areas.length ? "The dots are the latest callers. Drag to move, and scroll to zoom." : "This node has no areas."));
    }
    const latest = await records({ limit: "100" });
    const located = (/** @type {import("./api.js").CallRecord | undefined} */ r) => r?.location?.lat !== undefined;
    update(callers, svg("g", {}, ...latest.filter(located).map((r) => dot(r.location)), located(chosen) && dot(chosen.location, "caller")));
  }

  panAndZoom(map, ({ x, y }) => {
    input.value = `${(origin.lat - y / 1000).toFixed(5)}, ${(origin.lon + x / 1000 / squeeze).toFixed(5)}`;
    explain();
  });
  const form = el("form", { submit: (event) => { event.preventDefault(); explain(); } }, el("p", {}, input));
  const left = el("section", {}, el("div", { class: "bar" }, el("h2", {}, "Areas"), services), map);
  return { element: el("main", {}, el("div", { class: "columns wide" }, left, section("A call from here", form, answer, about))), refresh };
}

/** @param {import("./api.js").CallRecord} r */
const summary = (r) => el("div", {}, el("h2", {}, "The caller at the large dot"),
  facts({ Began: el("a", { href: `#call?id=${r.id}` }, words.when(r.time)), Caller: words.caller(r), Place: words.place(r.location), PSAP: r.psap }));

/** @param {SVGSVGElement} map @param {(at: DOMPoint) => void} clicked gets a click that was no drag */
function panAndZoom(map, clicked) {
  const box = () => map.viewBox.baseVal;
  const under = (/** @type {MouseEvent} */ e) => new DOMPoint(e.clientX, e.clientY).matrixTransform(map.getScreenCTM().inverse());
  let grip, dragged = false;
  map.addEventListener("pointerdown", (e) => { grip = { at: under(e), x: e.clientX, y: e.clientY }; dragged = false; });
  map.addEventListener("pointermove", (e) => {
    if (!grip || e.buttons !== 1 || !(dragged ||= Math.hypot(e.clientX - grip.x, e.clientY - grip.y) > 4)) return;
    const at = under(e);
    box().x += grip.at.x - at.x;
    box().y += grip.at.y - at.y;
  });
  map.addEventListener("click", (e) => dragged || clicked(under(e)));
  map.addEventListener("wheel", (e) => {
    e.preventDefault();
    const at = under(e), b = box(), factor = e.deltaY > 0 ? 1.25 : 0.8;
    Object.assign(b, { x: at.x + (b.x - at.x) * factor, y: at.y + (b.y - at.y) * factor, width: b.width * factor, height: b.height * factor });
  }, { passive: false });
}
