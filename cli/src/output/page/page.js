// What every page uses. Strings become text nodes, never markup.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const PALETTE = ["#3d7fd9", "#f0a23b", "#e2574c", "#8e6bd0", "#8a94a3", "#2fa889", "#d668a8", "#9aa83a", "#3cb4d1", "#a8744f"];

const byId = (id) => document.getElementById(id);
const themed = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const threeDigits = (value) => String(Number(value.toFixed(value < 10 ? 2 : value < 100 ? 1 : 0)));

function scaled(value, step, units) {
  let unit = 0;
  for (; value >= step && unit < units.length - 1; unit++) value /= step;
  return threeDigits(value) + units[unit];
}

const bytes = (value) => scaled(value, 1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
const brief = (value) => scaled(value, 1000, ["", "k", "M", "G", "T"]);
const count = (value) => value.toLocaleString("en-US");
const duration = (seconds) => (seconds ? scaled(seconds * 1e6, 1000, [" µs", " ms", " s"]) : "0");
const percent = (part, whole = 1) => `${(whole ? (100 * part) / whole : 0).toFixed(1)}%`;

function swatch(colour) {
  return el("i", { className: "swatch", style: `background: ${colour}` });
}

function card(label, value, detail = "") {
  return el("div", { className: "card" }, el("span", {}, label), el("strong", {}, value), el("small", {}, detail));
}

// A label and its value, for lists and for the tooltip.
function fact(label, value, colour) {
  return el("div", { className: "fact" }, el("span", {}, colour ? swatch(colour) : "", label), el("span", {}, value));
}

const tooltip = document.body.appendChild(el("div", { id: "tooltip", hidden: true }));

// `describe` gives the tooltip's contents for a mouse event, or nothing.
function withTooltip(element, describe) {
  element.addEventListener("mouseleave", () => (tooltip.hidden = true));
  element.addEventListener("mousemove", (event) => {
    const contents = describe(event);
    tooltip.hidden = !contents;
    if (!contents) return;
    tooltip.replaceChildren(...contents);
    const beside = (at, size, room) => `${at + size + 24 > room ? Math.max(0, at - size - 14) : at + 14}px`;
    tooltip.style.left = beside(event.clientX, tooltip.offsetWidth, innerWidth);
    tooltip.style.top = beside(event.clientY, tooltip.offsetHeight, innerHeight);
  });
}

// Calls `draw` whenever the element's width changes.
function onResize(element, draw) {
  let width = element.clientWidth;
  new ResizeObserver(() => width !== element.clientWidth && draw((width = element.clientWidth))).observe(element);
}

// An axis for uPlot. Ticks of bytes fall on powers of two.
function axis(format, more = {}) {
  const line = { stroke: () => themed("line"), width: 1 };
  const steps = format === bytes ? { incrs: Array.from({ length: 50 }, (_, power) => 2 ** power) } : {};
  const font = "12px system-ui, sans-serif";
  const values = (_, ticks) => ticks.map((tick) => (tick === null ? "" : format(tick)));
  return { stroke: () => themed("muted"), grid: line, ticks: line, font, labelFont: font, values, ...steps, ...more };
}

// A uPlot chart as wide as `parent`. `describe` gives the tooltip for the index under the mouse.
function chart(parent, options, columns, describe) {
  const defaults = { width: parent.clientWidth, height: 260, legend: { show: false }, cursor: { y: false, points: { show: false } } };
  const scales = { x: { time: false }, y: { range: (_, __, most) => [0, most * 1.05 || 1] }, ...options.scales };
  const plot = new uPlot({ ...defaults, ...options, scales }, columns, parent);
  onResize(parent, (width) => plot.setSize({ width, height: plot.height }));
  if (describe) withTooltip(plot.over, () => plot.cursor.idx != null && describe(plot.cursor.idx));
  return plot;
}

// A table that sorts by a column when its title is clicked. A column is { title, value(row), show(row) },
// and `show` is optional. Only the first `limit` rows in that order are shown.
function sortableTable(parent, columns, rows, { sortBy = 0, limit = Infinity } = {}) {
  const isText = (column) => rows.length > 0 && typeof column.value(rows[0]) === "string";
  const className = (column) => (isText(column) ? "" : "number");
  const body = el("tbody");
  const heads = columns.map((column, index) =>
    el("th", { className: className(column), onclick: () => sort(index) }, el("button", {}, column.title)),
  );
  function sort(index) {
    const [column, was] = [columns[index], heads[index].ariaSort];
    const ascends = was ? was === "descending" : isText(column);
    heads.forEach((head) => (head.ariaSort = null));
    heads[index].ariaSort = ascends ? "ascending" : "descending";
    const keyed = rows.map((row) => [column.value(row), row]);
    keyed.sort(([a], [b]) => ((a > b) - (a < b)) * (ascends ? 1 : -1));
    const cell = (row) => (column) => el("td", { className: className(column) }, (column.show ?? column.value)(row));
    body.replaceChildren(...keyed.slice(0, limit).map(([, row]) => el("tr", {}, ...columns.map(cell(row)))));
  }
  parent.replaceChildren(el("table", {}, el("thead", {}, el("tr", {}, ...heads)), body));
  sort(sortBy);
}
