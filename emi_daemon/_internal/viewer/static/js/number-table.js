// @ts-check
// A monitor's lesser numbers, in columns. If they do not all fit, a button turns the pages.

import { fill, make, setText } from "./dom.js";
import { figure } from "./number-groups.js";
import { textWidth } from "./text-width.js";

/**
 * @import { Reading, Theme } from "./types.js"
 * @typedef {{reading: Reading, widths: number[]}} Entry With the ems of its label, figure and unit.
 * @typedef {Entry[][]} Page Its columns.
 */

/** The most of its panel's height that the table takes. */
const HEIGHT_SHARE = 0.38;
/** The page's type on the smallest screen. On a larger one, the table may shrink to it. */
const SMALLEST_PIXELS = 14;
/** In em, as in monitor.css. */
const [ROW, PADDING, COLUMN_SPACE, LEAST_COLUMN] = [1.25, 0.6, 1.8, 8];
const BUTTON_ROWS = 2;

export class NumberTable {
  #columns = make("div.columns");
  #more = make("button", { onclick: () => this.#turnPage() });
  element = make("div.number-table", { hidden: true }, this.#columns, this.#more);
  /** @type {Page[]} */
  #pages = [];
  #pageNumber = 0;
  /** @type {Map<string, number>} Each figure's most ems so far, so that the columns rest. */
  #figureWidths = new Map();

  /**
   * @param {Reading[]} readings The most important first.
   * @param {HTMLElement} panel
   * @param {Theme} theme
   */
  update(readings, panel, theme) {
    this.element.hidden = !readings.length;
    const entries = readings.map((reading) => this.#measure(reading, theme));
    if (!entries.length) return fill(this.#columns, [], () => []);
    const [width, height] = [panel.clientWidth, panel.clientHeight * HEIGHT_SHARE];
    const { size, rows, pages } = layOut(entries, width, height, theme.rem / devicePixelRatio);
    this.#pages = pages;
    this.element.style.fontSize = `${size}px`;
    // Every page is as high as the first, so that the traces do not move.
    this.#columns.style.height = `${rows * ROW}em`;
    this.#show();
  }

  #turnPage() {
    this.#pageNumber++;
    this.#show();
  }

  #show() {
    if (this.#pageNumber >= this.#pages.length) this.#pageNumber = 0;
    const page = this.#pages[this.#pageNumber];
    const others = this.#pages.flat(2).length - page.flat().length;
    this.#more.hidden = !others;
    setText(this.#more, `${others} more`);
    fill(this.#columns, page, () => page.map(column));
  }

  /** @type {(reading: Reading, theme: Theme) => Entry} */
  #measure = (reading, theme) => {
    /** @type {(text: string, size: number, weight: number) => number} */
    const ems = (text, size, weight) => textWidth(text, theme.font(size, weight)) / theme.rem;
    const { name, label, text, unit } = reading;
    const before = this.#figureWidths.get(name) ?? ems("000", 1.1, 700);
    const now = Math.max(before, ems(text.replace(/\d/g, "0"), 1.1, 700));
    this.#figureWidths.set(name, now);
    return { reading, widths: [ems(label, 0.95, 400), now, ems(unit, 0.8, 400)] };
  };
}

/**
 * Returns the largest type that shows all on one page, or else pages in the usual type.
 * @param {Entry[]} entries
 * @param {number} width
 * @param {number} height
 * @param {number} usualSize
 * @returns {{size: number, rows: number, pages: Page[]}}
 */
function layOut(entries, width, height, usualSize) {
  /** @type {(size: number) => number} */
  const mostRows = (size) => Math.max(BUTTON_ROWS + 1, Math.floor((height / size - PADDING) / ROW));
  for (let size = usualSize; size >= Math.min(usualSize, SMALLEST_PIXELS); size -= 0.5) {
    for (let rows = 1; rows <= mostRows(size); rows++) {
      const page = inColumns(entries, rows);
      if (pageWidth(page) <= width / size) return { size, rows, pages: [page] };
    }
  }
  const rows = mostRows(usualSize);
  return { size: usualSize, rows, pages: inPages(entries, width / usualSize, rows) };
}

/**
 * Fills each page with as many columns as fit. The last of them leaves room for the button.
 * @param {Entry[]} entries
 * @param {number} width In em.
 * @param {number} rows
 * @returns {Page[]}
 */
function inPages(entries, width, rows) {
  if (!entries.length) return [];
  let page;
  let count = Math.ceil((entries.length + BUTTON_ROWS) / rows);
  do {
    page = inColumns(entries.slice(0, count * rows - BUTTON_ROWS), rows);
    if (page.length < count) page.push([]); // a column for the button alone
  } while (pageWidth(page) > width && --count);
  return [page, ...inPages(entries.slice(page.flat().length), width, rows)];
}

/** @type {(entries: Entry[], rows: number) => Page} */
const inColumns = (entries, rows) =>
  Array.from({ length: Math.ceil(entries.length / rows) }, (_, place) =>
    entries.slice(place * rows, (place + 1) * rows),
  );

/** @param {Entry[]} entries */
function columnWidth(entries) {
  const cells = [0, 1, 2].map((cell) => Math.max(0, ...entries.map(({ widths }) => widths[cell])));
  return Math.max(LEAST_COLUMN, cells[0] + cells[1] + cells[2] + COLUMN_SPACE);
}

/** @type {(page: Page) => number} */
const pageWidth = (page) => page.reduce((sum, entries) => sum + columnWidth(entries), 0);

/** @param {Entry[]} entries */
function column(entries) {
  const rows = entries.map(({ reading }) =>
    make(
      "div.row",
      { "data-name": reading.name, title: `${reading.label} ${reading.unit}` },
      make("span", {}, reading.label),
      figure(reading),
      make("small", {}, reading.unit),
    ),
  );
  const element = make("div.column", {}, ...rows);
  element.style.flexBasis = `${columnWidth(entries)}em`;
  return element;
}
