// Wires the page's controls, and shows what the address names.

let newestRendering = 0, isFetchingState = false;
let pendingReveal = null; // It outlives a rendering that a newer one overtakes.

// `reveal` is the id of a part to scroll to.
async function render(reveal = null) {
  const rendering = ++newestRendering;
  pendingReveal = reveal ?? pendingReveal;
  delete document.body.dataset.drawn;
  if (data.isLive) {
    isFetchingState = true;
    const state = await fetchState();
    if (rendering !== newestRendering) return;
    isFetchingState = false;
    data = state;
  }
  readAddress();
  showTexts();
  const timeline = data.dots.length && drawTimeline();
  if (pendingReveal) revealPart(pendingReveal);
  pendingReveal = null;

  await Promise.all([timeline, drawItem(), drawKey(), drawKeysPlot()]);
  if (rendering !== newestRendering) return;
  document.body.dataset.drawn = data.keys[view.key]?.name ?? "";
  document.body.dataset.event = view.item?.id ?? "";
}

// All but the plots, whose room is set aside, so that nothing moves when they come.
function showTexts() {
  write("headline", headline());
  refill(byId("remarks"), view.level.remarks, (list) => view.level.remarks.forEach((remark) => add(list, "li", remark)));
  refill(byId("total"), view.level.total, fillTotals);
  byId("overview").hidden = !data.dots.length;
  byId("happened").hidden = !data.dots.length && !view.groups.length && !data.isLive;
  byId("find").hidden = !hasFleet();
  if (document.activeElement !== byId("find")) byId("find").value = view.find;
  showList();
  showIncident();
  showItem();
  if (data.isLive) return showStatus();
  showSeverity();
  showKeyTable();
}

function revealPart(id) {
  ["incidents", "struck-keys", "key-table"].forEach((box) => scrollToChosen(byId(box)));
  bringIntoView(id);
}

// What a link or Back should scroll to.
function partOfAddress() {
  const names = address();
  if (names.has("event")) return "event";
  if (names.has("incident")) return names.has("key") ? "event" : "detail";
  return names.has("key") ? "course" : null;
}

function fillTotals(list) {
  for (const [name, value] of Object.entries(view.level.total)) {
    const pair = add(list, "div");
    add(pair, "dt", name);
    const isLink = name === "missed" && value !== "0";
    const figure = add(pair, "dd", isLink ? undefined : value);
    if (isLink) addLink(figure, value, { incident: "missed", event: null, key: null, find: null }, "detail");
  }
}

function fillBacktestParts() {
  data.reading.forEach(([isWarning, text]) => add(byId("reading"), "li", text, isWarning ? "warning" : ""));
  const warnings = data.reading.filter(([isWarning]) => isWarning).length;
  if (warnings) write("warnings", `${counted(warnings, "warning")} on how it was read, at the end of this page.`);
  write("settings", Object.entries(data.settings).map((pair) => pair.join(" ")).join(" · "));
  write("thinned", `Thinned out: ${data.thinned.join(" ") || "nothing."}`);
  fillTable(byId("sweep"), ["settings (the first is drawn, and the slider leaves this table as it is)", ...data.keyFigures], data.sweep);
  byId("fleet").hidden = !hasFleet();
  byId("labelled").hidden = !data.labelled;
  byId("zone").hidden = !data.hasTimes;
  byId("severity").max = data.levels.length - 1;
}

function makeCopyButton(buttonId, textId, statusId) {
  byId(buttonId).onclick = () => {
    getSelection().selectAllChildren(byId(textId));
    // A page that was opened from a file may not use navigator.clipboard.
    write(statusId, document.execCommand("copy") ? "Copied." : "Press Ctrl+C to copy it.");
  };
  new MutationObserver(() => write(statusId, "")).observe(byId(textId), { childList: true });
}

document.querySelectorAll(data.isLive ? ".backtest" : ".live").forEach((part) => { part.hidden = true; });
write("order", data.isLive ? "Incidents, the open and the newest first" : "Incidents, the most severe first");
if (data.isLive) keepCurrent();
else fillBacktestParts();

["incidents", "struck-keys", "keys"].forEach((id) => makeWalkable(byId(id)));
makeCopyButton("copy", "flag", "copied");
makeCopyButton("copy-rules", "rules", "copied-rules");
byId("filter").oninput = showKeyTable;
byId("find").oninput = ({ target }) => go({ find: target.value || null }, { replace: true });
byId("severity").oninput = ({ target }) => go({ severity: data.levels[target.valueAsNumber].least }, { replace: true });
history.scrollRestoration = "manual"; // The address says where to look.
addEventListener("popstate", () => render(partOfAddress()));
render(partOfAddress());
