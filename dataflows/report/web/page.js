// Fills in the page, wires its controls, and shows what the address names.

let drawnItem;

async function render() {
  const names = new URLSearchParams(location.hash.slice(1)), least = Number.parseFloat(names.get("severity"));
  view.least = least >= 0 ? least : data.minSeverity;
  const group = groups.get(names.get("incident")), named = items.get(names.get("event"));
  const isLost = (names.has("incident") && !group) || (names.has("event") && !named);
  view.item = named ?? (isLost ? null : (group ? [group] : [...groups.values()]).flatMap((each) => each.items).find(isShown) ?? null);
  const key = data.keys.findIndex(({ name }) => name === names.get("key"));
  view.key = key >= 0 ? key : view.item?.key ?? keyOrder[0];
  const isNew = view.item !== drawnItem;
  if (isNew && view.item && (named || group)) setOpen(view.item.group, true);
  delete document.body.dataset.drawn;
  byId("headline").textContent = headline();
  showList();
  showSeverity();
  drawnItem = view.item;
  const timeline = data.dots.length && drawTimeline();
  if (isNew) await showItem(view.item);
  if (isLost && !named) byId("notice").textContent = "What this address names is not on this page. It may have ended long ago.";
  if (data.keys.length) await showKey();
  await timeline;
  document.body.dataset.drawn = data.keys[view.key]?.name ?? "";
  document.body.dataset.event = view.item?.id ?? "";
}

for (const [name, value] of Object.entries(data.total)) {
  const pair = add(byId("total"), "div");
  add(pair, "dt", name);
  add(pair, "dd", value);
}
data.remarks.forEach((remark) => add(byId("remarks"), "li", remark));
if (data.isLive) {
  document.querySelectorAll(".backtest").forEach((part) => { part.hidden = true; });
} else {
  data.reading.forEach(([isWarning, text]) => add(byId("reading"), "li", text, isWarning ? "warning" : ""));
  const warnings = data.reading.filter(([isWarning]) => isWarning).length;
  if (warnings) add(byId("remarks"), "li", `${counted(warnings, "warning")} on how it was read, at the end of this page.`);
  byId("settings").textContent = Object.entries(data.settings).map((pair) => pair.join(" ")).join(" · ");
  byId("thinned").textContent = `Thinned out: ${data.thinned.join(" ") || "nothing."}`;
  fillTable(byId("sweep"), ["settings (the first is drawn)", ...figures], data.sweep);
}
byId("order").textContent = data.isLive ? "Incidents, the open and the newest first" : "Incidents, the most severe first";
byId("fleet").hidden = !hasFleet || data.isLive;
byId("labelled").hidden = !data.labelled;
byId("overview").hidden = !data.severities.length && !data.silences;
byId("happened").hidden = byId("overview").hidden && !items.size && !data.isLive;

groups.forEach(addGroup);
["incidents", "keys"].forEach((id) => makeWalkable(byId(id)));
byId("filter").oninput = (typed) => {
  keyRows.forEach((row, i) => {
    row.hidden = !data.keys[keyOrder[i]].name.toLowerCase().includes(typed.target.value.toLowerCase());
  });
  makeTabStop(byId("keys"));
};
byId("severity").max = stops.length - 1;
byId("severity").oninput = ({ target }) => go({ severity: stops[target.valueAsNumber] }, { replace: true });
byId("copy").onclick = () => {
  getSelection().selectAllChildren(byId("flag"));
  // A page that was opened from a file may not use navigator.clipboard.
  byId("copied").textContent = document.execCommand("copy") ? "Copied." : "Press Ctrl+C to copy it.";
};
addEventListener("popstate", render);

const firstDrawing = render();
if (location.hash && view.item) bringIntoView("event");
firstDrawing.then(() => byId("timeline").on?.("plotly_click", ({ points }) => {
  const [, key, , id] = points[0].customdata;
  if (byShortId.has(id)) return choose(byShortId.get(id));
  go({ key: data.keys[key].name });
  bringIntoView("course");
}));
