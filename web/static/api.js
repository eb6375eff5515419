const timeoutMilliseconds = 10_000;

/** An answer other than the one asked for. Its message is the server's. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} text
   */
  constructor(status, text) {
    super(text.replace(/^braid: /, "").trim());
    this.status = status;
  }
}

/**
 * @param {string} url
 * @param {RequestInit} [options]
 * @returns {Promise<any>}
 */
export async function getJSON(url, options) {
  const response = await fetch(url, { signal: AbortSignal.timeout(timeoutMilliseconds), ...options });
  if (!response.ok) {
    throw new Refusal(response.status, await response.text());
  }
  return response.json();
}

/**
 * @param {string} url
 * @param {object} change
 * @returns {Promise<string>} Why the change was refused, or "".
 */
export async function post(url, change) {
  try {
    await getJSON(url, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(change) });
    return "";
  } catch (error) {
    return explain(error);
  }
}

/**
 * @param {unknown} error
 * @returns {string}
 */
export function explain(error) {
  return error instanceof Refusal ? error.message : "Braid does not answer. Is it still running?";
}

/**
 * Runs a task now, and again a while after each time that it ends.
 * @param {number} milliseconds
 * @param {() => Promise<void>} task
 */
export async function poll(milliseconds, task) {
  try {
    await task();
  } finally {
    setTimeout(poll, milliseconds, milliseconds, task);
  }
}
