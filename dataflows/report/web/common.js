// What the parts of the page share: the data, text, lists and the address.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const hasFleet = data.keys.length > 1;

// What is shown. It follows from the address alone, so that Reload and Back work.
const view = { least: 0, group: null, item: null, key: null };

function go(changes, { replace = false } = {}) {
  const names = new URLSearchParams(location.hash.slice(1));
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) names.delete(name);
    else names.set(name, value);
  }
  if (`#${names}` !== location.hash) history[replace ? "replaceState" : "pushState"](null, "", `#${names}`);
  return render();
}

// Users' text reaches the page only through textContent, and Plotly only through `escaped`.
function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

const escaped = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const rounded = (number, digits = 4) =>
  Number(number.toPrecision(digits)).toLocaleString("en", { maximumSignificantDigits: digits });
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const asDate = (milliseconds) => new Date(milliseconds).toISOString().slice(0, -1);
const whenOf = (at) =>
  typeof at === "string" ? at.replace("T", " ").replace(/(\.000)?Z?$/, "") : `record ${at.toLocaleString("en")}`;
const placeOf = ([index, time]) => whenOf(time ?? index);

// Long names lose what all of them begin and end with, and then their middles.
function toldApart(names, most) {
  if (names.every((name) => name.length <= most)) return names;
  const shared = (at) => {
    let count = 0;
    while (names.every((name) => count < name.length && at(name, count) === at(names[0], count))) count++;
    return names.length > 1 ? Math.max(count - 4, 0) : 0;
  };
  const [start, end] = [shared((name, i) => name[i]), shared((name, i) => name.at(-1 - i))];
  return names.map((name) => {
    const core = (start ? "…" : "") + name.slice(start, name.length - end) + (end ? "…" : "");
    const head = Math.floor(most / 3);
    return core.length <= most ? core : `${core.slice(0, head)}…${core.slice(head + 1 - most)}`;
  });
}

function bringIntoView(id) {
  const { top } = byId(id).getBoundingClientRect();
  if (top < 0 || top > innerHeight - 250) byId(id).scrollIntoView();
}

// A list is one stop for Tab, and the arrows move within it. Other keys are left to the browser.
function makeWalkable(list) {
  list.addEventListener("focusin", ({ target }) => target.matches("[tabindex]") && makeTabStop(list, target));
  list.addEventListener("keydown", (press) => {
    const items = visibleItems(list), at = items.indexOf(press.target);
    if (at < 0 || press.altKey || press.ctrlKey || press.metaKey) return;
    const isOpen = press.target.ariaExpanded === "true", isShut = press.target.ariaExpanded === "false";
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: items.length - 1 }[press.key];
    if (to !== undefined) items[to]?.focus();
    else if (["Enter", " ", isShut && "ArrowRight", isOpen && "ArrowLeft"].includes(press.key)) press.target.click();
    else return;
    press.preventDefault();
  });
}

const visibleItems = (list) => [...list.querySelectorAll("[tabindex]")].filter((item) => item.offsetParent);

function makeTabStop(list, item) {
  list.querySelectorAll('[tabindex="0"]').forEach((old) => { old.tabIndex = -1; });
  (item?.offsetParent ? item : visibleItems(list)[0])?.setAttribute("tabindex", 0);
}

function makeChoosable(element, choose) {
  element.tabIndex = -1;
  element.onclick = choose;
}

function fillTable(table, headings, rows, choose) {
  table.replaceChildren();
  if (!rows.length) return [];
  const head = add(table, "tr");
  headings.forEach((heading) => add(head, "th", heading));
  return rows.map((cells, i) => {
    const row = add(table, "tr");
    cells.forEach((cell) => add(row, "td", cell));
    if (choose) makeChoosable(row, () => choose(i));
    return row;
  });
}
