import { explain, getJSON, poll } from "../api.js";
import { find, setText } from "../dom.js";
import { stop } from "../player.js";
import { refreshPlaybacks } from "./playbacks.js";
import { showTitles, showURLs } from "./titles.js";

/** @import { Title } from "./titles.js" */

find("#theatre", HTMLDialogElement).addEventListener("close", stop);
find("#lab", HTMLFormElement).addEventListener("submit", (event) => event.preventDefault());
find("#conditions", HTMLInputElement).addEventListener("input", showURLs);

poll(1000, refreshPlaybacks);
poll(2000, async () => {
  try {
    /** @type {{titles: Title[], truncated?: boolean, lab: boolean}} */
    const { titles, truncated, lab } = await getJSON("api/titles");
    find("#lab", HTMLFormElement).hidden = !lab;
    showTitles(titles);
    setText("#summary", titles.length === 0
      ? "No titles yet. What braid package writes here appears by itself."
      : `${truncated ? "The first " : ""}${titles.length} ${titles.length === 1 ? "title" : "titles"}`);
  } catch (error) {
    setText("#summary", explain(error));
  }
});
