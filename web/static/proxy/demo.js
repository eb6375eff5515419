import { getJSON, post } from "../api.js";
import { find, setNotice, setText, stamp } from "../dom.js";
import { formatRate } from "../format.js";

/** @typedef {{name: string, label: string, rate_bps: number, cut: boolean}} Link */

/** The sliders run from one step to this many times the top rung's rate. */
const sliderReach = 2;
const sliderSteps = 40;

/** Gives each link's row a slider for its rate and a button that cuts it. */
export async function addDemoControls() {
  /** @type {{top_bps: number, links: Link[]}} */
  const demo = await getJSON("api/demo");
  for (const link of demo.links) {
    const controls = stamp("#demo");
    const slider = find("input", HTMLInputElement, controls);
    const button = find("button", HTMLButtonElement, controls);
    const step = String(Math.round((sliderReach * demo.top_bps) / sliderSteps));
    Object.assign(slider, { min: step, step, max: String(sliderReach * demo.top_bps), ariaLabel: `Rate of ${link.label}` });
    slider.valueAsNumber = link.rate_bps;
    const show = () => {
      slider.ariaValueText = formatRate(slider.valueAsNumber);
      setText("output", slider.ariaValueText, controls);
      button.textContent = `${link.cut ? "Restore" : "Cut"} ${link.label}`;
      button.classList.toggle("primary", link.cut);
    };
    /** @param {Partial<Link>} change */
    const send = async (change) => {
      const problem = await post("api/demo", { name: link.name, ...change });
      setNotice("#links-problem", problem);
      Object.assign(link, problem ? {} : change);
      show();
    };
    slider.addEventListener("input", show);
    slider.addEventListener("change", () => send({ rate_bps: slider.valueAsNumber }));
    button.addEventListener("click", () => send({ cut: !link.cut }));
    show();
    find(`#links [data-name="${CSS.escape(link.name)}"]`, HTMLElement).append(controls);
  }
}
