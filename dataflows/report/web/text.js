// Numbers, times and names as the page writes them.
"use strict";

const DAY = 86_400_000;

const byId = (id) => document.getElementById(id);
const isPhone = () => innerWidth <= 700;

// Users' text reaches the page only through textContent, and Plotly only through `escaped`.
function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

// Text that has not changed is left alone, so that a refresh does not undo a selection.
function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const escaped = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const rounded = (number, digits = 4) =>
  Number(number.toPrecision(digits)).toLocaleString("en", { maximumSignificantDigits: digits });
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const sentences = (...parts) => parts.filter(Boolean).join(" ");

// Plotly reads a date without a zone as it stands, so every axis is in UTC.
const asDate = (milliseconds) => new Date(milliseconds).toISOString().slice(0, -1);

// A moment is a time in ISO 8601 or, where records have no times, a record's index.
function whenOf(moment) {
  if (typeof moment !== "string") return `record ${moment.toLocaleString("en")}`;
  return `${moment.replace("T", " ").replace(/(\.000)?Z?$/, "")} UTC`;
}

// A place is a record's index and its time, which may be null.
const placeOf = ([index, time]) => whenOf(time ?? index);

function spanOf(from, to) {
  const [start, end] = [whenOf(from), whenOf(to)];
  const isOneDay = typeof from === "string" && start.slice(0, 10) === end.slice(0, 10);
  return `${start.replace(" UTC", "")} to ${isOneDay ? end.slice(11) : end}`;
}

function rangeText([low, high]) {
  const [first, last] = [rounded(low, 3), rounded(high, 3)];
  return first === last ? first : `${first} to ${last}`;
}

// Long names lose what all of them begin and end with, and then their middles.
function toldApart(names, longest) {
  if (names.every((name) => name.length <= longest)) return names;
  const sharedLetters = (letterAt) => {
    let count = 0;
    while (names.every((name) => count < name.length && letterAt(name, count) === letterAt(names[0], count))) count++;
    return names.length > 1 ? Math.max(count - 4, 0) : 0;
  };
  const start = sharedLetters((name, i) => name[i]);
  const end = sharedLetters((name, i) => name.at(-1 - i));
  return names.map((name) => {
    const core = (start ? "…" : "") + name.slice(start, name.length - end) + (end ? "…" : "");
    const head = Math.floor(longest / 3);
    return core.length <= longest ? core : `${core.slice(0, head)}…${core.slice(head + 1 - longest)}`;
  });
}
