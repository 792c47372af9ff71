// The node's HTTP API. openapi.yaml has the shapes in full.

/**
 * @typedef {{role: string, clause: string, text: string}} Reason
 * @typedef {{source: string, lat?: number, lon?: number, cell?: string, area?: string}} Place
 * @typedef {{role: string, target: string, to_role?: string, result: string, status?: number, start_ms: number, rang_ms?: number, ms: number}} Attempt
 * @typedef {{id: string, time: string, call_id: string, icid?: string, from: string, asserted?: string[], dialled?: string, method: string,
 *   service: string, test?: boolean, roles: string[], location?: Place, reasons: Reason[], faults?: string[], attempts?: Attempt[], failed_over?: boolean,
 *   outcome: string, status?: number, psap?: string, setup_ms?: number, ms: number}} CallRecord
 * @typedef {{element: Element, refresh: () => Promise<void>}} View
 */

export class Unauthorised extends Error {}

/** The token lasts as long as the tab. @param {string} token */
export const signIn = (token) => sessionStorage.setItem("token", token.trim().replace(/[^ -~]/g, "?"));

export const hasToken = () => Boolean(sessionStorage.getItem("token"));

/** @param {string} path @param {object} [body] is posted */
export async function ask(path, body) {
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${sessionStorage.getItem("token")}` },
    signal: AbortSignal.timeout(20_000),
  });
  if (response.status === 401) throw new Unauthorised();
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** @param {Record<string, string>} query @returns {Promise<CallRecord[]>} */
export const records = async (query) => (await ask(`api/v1/records?${new URLSearchParams(query)}`)).records;
