/**
 * Finds an element that the page is known to have.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} [root]
 * @returns {T}
 */
export function find(selector, kind, root = document) {
  const element = root.querySelector(selector);
  if (!(element instanceof kind)) {
    throw new Error(`the page has no ${selector}`);
  }
  return element;
}

/**
 * Sets an element's text, which is never read as markup.
 * @param {string} selector
 * @param {string} text
 * @param {ParentNode} [root]
 */
export function setText(selector, text, root = document) {
  update(find(selector, HTMLElement, root), "textContent", text);
}

/**
 * Sets a property only if that changes it, which leaves a selection or an open list alone.
 * @template {object} T
 * @template {keyof T} K
 * @param {T} element
 * @param {K} property
 * @param {T[K]} value
 */
export function update(element, property, value) {
  if (element[property] !== value) {
    element[property] = value;
  }
}

/**
 * Shows a message in an element, or hides it for an empty one.
 * @param {string} selector
 * @param {string} message
 * @param {ParentNode} [root]
 */
export function setNotice(selector, message, root = document) {
  setText(selector, message, root);
  find(selector, HTMLElement, root).hidden = message === "";
}

/**
 * @param {string} selector A template's.
 * @returns {HTMLElement} A copy of the element in it.
 */
export function stamp(selector) {
  return find("*", HTMLElement, document.importNode(find(selector, HTMLTemplateElement).content, true));
}

/**
 * @param {string[]} texts
 * @returns {HTMLTableRowElement}
 */
export function tableRow(texts) {
  const row = document.createElement("tr");
  for (const text of texts) {
    row.insertCell().textContent = text;
  }
  return row;
}

/**
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @param {string} [text]
 * @returns {SVGElement}
 */
export function shape(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) {
    element.setAttribute(key, String(value));
  }
  element.textContent = text;
  return element;
}
