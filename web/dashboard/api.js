// Calls to the admin API, with the token if the server wants one.

export class ApiError extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * It lasts as long as the tab.
 * @param {string} token
 */
export function setToken(token) {
  sessionStorage.setItem("token", token.trim().replace(/[^!-~]/g, "?"));
}

/**
 * @param {string} method
 * @param {string} route
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function api(method, route, body) {
  const headers = new Headers({"Content-Type": "application/json"});
  const token = sessionStorage.getItem("token");
  if (token) headers.set("Authorization", `Bearer ${token}`);
  const reply = await fetch(`api/v1${route}`, {method, headers, body: body && JSON.stringify(body)});
  const json = await reply.json();
  if (!reply.ok) throw new ApiError(reply.status, json.error);
  return json;
}

/** @param {string} name */
export function diskRoute(name) {
  return `/disks/${encodeURIComponent(name)}`;
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof ApiError ? error.message : "The server does not answer.";
}
