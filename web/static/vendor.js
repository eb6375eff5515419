/**
 * The libraries that make copies in from npm. A plain "go build" has neither.
 * @type {{dashjs?: typeof import("dashjs"), uPlot?: typeof import("uplot")}}
 */
export const vendor = /** @type {any} */ (globalThis);

export const howToGetThem = 'Build Braid with "make", which needs npm';
