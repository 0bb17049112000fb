// Lists and tables that work by keyboard, and keep their place when they are filled anew.

const lastContents = new WeakMap();

// Calls `fill` on the emptied element, unless it already shows `content`.
function refill(element, content, fill) {
  const signature = JSON.stringify(content);
  if (lastContents.get(element) === signature) return;
  lastContents.set(element, signature);
  const focusedId = element.contains(document.activeElement) && document.activeElement.dataset.id;
  const { scrollTop } = element;
  element.replaceChildren();
  fill(element);
  element.scrollTop = scrollTop;
  const choices = [...element.querySelectorAll("[tabindex]")];
  makeTabStop(element, choices.findLast((choice) => choice.classList.contains("chosen")));
  choices.find((choice) => choice.dataset.id === focusedId)?.focus({ preventScroll: true });
}

function makeChoosable(element, id, isChosen, choose) {
  element.tabIndex = -1;
  element.dataset.id = id;
  element.classList.toggle("chosen", isChosen);
  element.onclick = choose;
}

// A list is one stop for Tab, and the arrows move within it. Other keys are left to the browser.
function makeWalkable(list) {
  list.addEventListener("focusin", ({ target }) => target.matches("[tabindex]") && makeTabStop(list, target));
  list.addEventListener("keydown", (press) => {
    const choices = [...list.querySelectorAll("[tabindex]")];
    const at = choices.indexOf(press.target);
    if (at < 0 || press.altKey || press.ctrlKey || press.metaKey) return;
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: choices.length - 1 }[press.key];
    const opens = press.key === "ArrowRight" && press.target.ariaExpanded === "false";
    if (to !== undefined) choices[to]?.focus();
    else if (opens || press.key === "Enter" || press.key === " ") press.target.click();
    else return;
    press.preventDefault();
  });
}

function makeTabStop(list, choice) {
  list.querySelectorAll('[tabindex="0"]').forEach((old) => { old.tabIndex = -1; });
  (choice ?? list.querySelector("[tabindex]"))?.setAttribute("tabindex", 0);
}

// Returns the rows below the headings.
function fillTable(table, headings, rows) {
  table.replaceChildren();
  if (!rows.length) return [];
  const head = add(table, "tr");
  headings.forEach((heading) => add(head, "th", heading));
  return rows.map((cells) => {
    const row = add(table, "tr");
    cells.forEach((cell) => add(row, "td", cell));
    return row;
  });
}

// Scrolls the page, unless the element's first `pixels` are on the screen already.
function bringIntoView(id, pixels = 420) {
  const { top } = byId(id).getBoundingClientRect();
  if (top < 0 || top + pixels > innerHeight) byId(id).scrollIntoView();
}

// Scrolls the box alone. The DOM's scrollIntoView would move the page as well.
function scrollToChosen(box) {
  const chosen = [...box.querySelectorAll(".chosen")].at(-1);
  if (!chosen) return;
  const [inner, outer] = [chosen.getBoundingClientRect(), box.getBoundingClientRect()];
  if (inner.top < outer.top || inner.bottom > outer.bottom) box.scrollTop += inner.top - outer.top - outer.height / 3;
}
