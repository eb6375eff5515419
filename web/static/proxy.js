import { find, setText } from "./dom.js";
import { formatRate, formatSize } from "./format.js";
import { play } from "./player.js";

/**
 * @typedef {object} Path
 * @property {string} name
 * @property {boolean} metered
 * @property {boolean} up
 * @property {string} [trouble]
 * @property {string} protocol
 * @property {number} capacity_bps
 * @property {number} rtt_ms
 * @property {number} bytes
 *
 * @typedef {object} Playback
 * @property {string} policy
 * @property {string} [notice]
 * @property {number} idle_s
 * @property {number} buffer_s
 * @property {{width: number, height: number, bandwidth: number}} [rung]
 * @property {string} [reason]
 *
 * @typedef {object} Status
 * @property {string} upstream
 * @property {string} [manifest]
 * @property {Path[]} paths
 * @property {Playback[]} playbacks
 */

const pollMilliseconds = 500;
/** Rates are averaged over this many polls. */
const ratePolls = 4;

/** @type {{at: number, paths: Path[]}[]} */
const history = [];

/**
 * @param {Path[]} paths
 * @returns {number[]} What each path has carried of late, in bit/s.
 */
function measure(paths) {
  const at = performance.now();
  history.push({ at, paths });
  history.splice(0, history.length - ratePolls - 1);
  const [first] = history;
  return paths.map((path, i) => ((path.bytes - (first.paths[i] ?? path).bytes) * 8000) / Math.max(at - first.at, 1));
}

/** @param {Path[]} paths */
function showLinks(paths) {
  const list = find("#links", HTMLElement);
  while (list.children.length < paths.length) {
    list.append(find("#link", HTMLTemplateElement).content.cloneNode(true));
  }
  const rates = measure(paths);
  const fullScale = Math.max(1, ...rates, ...paths.map((path) => path.capacity_bps));
  paths.forEach((path, i) => {
    const row = list.children[i];
    const details = [path.protocol, path.rtt_ms > 0 && `${path.rtt_ms.toFixed(0)} ms`, formatSize(path.bytes), path.metered && "metered"];
    row.classList.toggle("down", !path.up);
    setText(".name", path.name, row);
    setText(".rate", formatRate(rates[i]), row);
    setText(".detail", path.up ? details.filter(Boolean).join(" · ") : `down: ${path.trouble}`, row);
    find(".bar span", HTMLElement, row).style.width = `${(100 * rates[i]) / fullScale}%`;
  });
  setText("#total", formatRate(rates.reduce((sum, rate) => sum + rate, 0)));
}

/** @param {Playback[]} playbacks */
function showLatest(playbacks) {
  if (playbacks.length === 0) {
    return;
  }
  const { policy, rung, buffer_s: buffer, notice, reason } = playbacks.reduce((a, b) => (b.idle_s <= a.idle_s ? b : a));
  setText("#policy", policy);
  setText("#rung", rung ? `${rung.width}×${rung.height} at ${formatRate(rung.bandwidth)}` : "–");
  setText("#buffer", rung ? `${buffer.toFixed(0)} s` : "–");
  setText("#reason", reason ?? notice ?? "–");
}

/** @returns {Promise<Status | undefined>} */
async function refresh() {
  try {
    /** @type {Status} */
    const status = await (await fetch("api/status")).json();
    setText("#upstream", status.upstream);
    showLinks(status.paths);
    showLatest(status.playbacks);
    return status;
  } catch {
    setText("#upstream", "The proxy does not answer.");
    return undefined;
  } finally {
    setTimeout(refresh, pollMilliseconds);
  }
}

const manifest = (await refresh())?.manifest;
if (manifest) {
  play(new URL(manifest, location.origin).href);
} else {
  const form = find("#open", HTMLFormElement);
  form.hidden = false;
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    play(new URL(find("#manifest", HTMLInputElement).value, location.origin).href);
  });
}
