import { find } from "./dom.js";

/** @type {import("dashjs").MediaPlayerClass | undefined} */
let player;

/** @param {string} message An empty one clears the last. */
export function showProblem(message) {
  const problem = find("#problem", HTMLElement);
  problem.textContent = message;
  problem.hidden = message === "";
}

/** @param {string} url */
export function play(url) {
  const { dashjs } = /** @type {{dashjs?: typeof import("dashjs")}} */ (/** @type {unknown} */ (globalThis));
  if (!dashjs) {
    showProblem(`This build has no player. Build Braid with "make", which needs npm, or open ${url} in any DASH player.`);
    return;
  }
  showProblem("");
  player?.destroy();
  player = dashjs.MediaPlayer().create();
  // CMCD tells the proxy where the playhead is.
  player.updateSettings({ streaming: { cmcd: { enabled: true } } });
  player.on("error", (event) => {
    const { error } = /** @type {{error?: {message?: string}}} */ (event);
    showProblem(`The player failed: ${error?.message ?? "unknown error"}`);
  });
  player.initialize(find("#video", HTMLVideoElement), url, true);
}
