// The list of incidents, each of which opens to its events.

const isShown = (item) => Boolean(item.stretch) || item.kind === "silent" || item.severity >= view.least;

const missed = data.keys.flatMap((key, place) =>
  (key.stretches ?? []).filter(([, , isFound]) => !isFound).map(([from, to, , time]) => ({
    id: `label-${place}-${from}`, key: place, stretch: [from, to], incident: "missed",
    summary: `a labelled incident of ${counted(to - from, "record")} from ${whenOf(time ?? from)} raised nothing`,
  })));
const items = new Map([...data.events, ...missed].map((item) => [item.id, item]));

// Beside the incidents, two groups hold what belongs to none.
const groups = new Map(data.incidents.map((incident) => [incident.id, { ...incident, items: [] }]));
groups.set("slight", { id: "slight", items: [] }).set("missed", { id: "missed", items: [] });
items.forEach((item) => {
  item.group = groups.get(item.incident) ?? groups.get("slight");
  item.group.items.push(item);
});

function choose(item) {
  const shown = go({ incident: item.group.id, event: item.id, key: data.keys[item.key].name });
  bringIntoView("event");
  return shown;
}

function addItem(list, item) {
  const button = (item.button = add(add(list, "li"), "button")), top = add(button, "div");
  if (hasFleet) add(top, "b", data.keys[item.key].name);
  add(top, "span", item.summary);
  makeChoosable(button, () => choose(item));
  if (item.stretch) return;
  const below = add(button, "div", undefined, "quiet");
  add(below, "span", item.pattern, "tag");
  add(below, "span", `severity ${rounded(item.severity, 3)}`, "tag");
  if (data.labelled) add(below, "span", item.label ?? "no label", `tag ${item.label ? "matched" : ""}`);
  add(below, "div", `began ${placeOf(item.began)}, seen ${placeOf(item.seen)}`);
}

function addGroup(group) {
  const entry = add(byId("incidents"), "li");
  group.button = add(entry, "button");
  group.heading = add(group.button, "div", group.summary);
  group.list = add(entry, "ol");
  makeChoosable(group.button, () => {
    const isOpen = group.button.ariaExpanded === "true", first = group.items.find(isShown);
    setOpen(group, !isOpen);
    if (!isOpen) go({ incident: group.id, event: first.id, key: data.keys[first.key].name });
  });
  setOpen(group, false);
  if (!group.summary) return;
  const below = add(group.button, "div", undefined, "quiet");
  add(below, "span", group.outcome?.replace("_", " ") ?? "open", group.outcome ? "tag" : "tag open");
  add(below, "span", `severity ${rounded(group.severity, 3)}`, "tag");
  add(below, "span", counted(group.events, "event"), "tag");
  if (group.items.some((item) => item.label)) add(below, "span", "labelled", "tag matched");
  add(below, "span", `${whenOf(group.began)}${group.ended === null ? "" : ` to ${whenOf(group.ended)}`}`, "time");
}

// Its events are made only when it is first opened, which keeps a long list quick.
function setOpen(group, isOpen) {
  group.button.ariaExpanded = String(isOpen);
  group.list.hidden = !isOpen;
  if (isOpen && !group.list.firstChild) group.items.forEach((item) => addItem(group.list, item));
}

function showList() {
  groups.forEach((group) => {
    const shown = group.items.filter(isShown).length;
    group.button.parentElement.hidden = !shown;
    if (group.id === "slight") group.heading.textContent = `${counted(shown, "event")} in no incident: too slight, or kept quiet by a rule`;
    if (group.id === "missed") group.heading.textContent = `Missed: ${counted(shown, "labelled incident")}`;
  });
  items.forEach((item) => {
    if (!item.button) return;
    item.button.parentElement.hidden = !isShown(item);
    item.button.classList.toggle("chosen", item === view.item);
  });
  groups.forEach((group) => group.button.classList.toggle("chosen", group === view.item?.group && group.list.hidden));
  if (!byId("incidents").contains(document.activeElement)) makeTabStop(byId("incidents"), view.item?.button ?? view.item?.group.button);
}

function headline() {
  const open = data.incidents.filter((incident) => incident.ended === null).length, [first] = data.incidents;
  if (!first) return data.events.length ? "No incident: all events were slight, or kept quiet by a rule." : "No events.";
  if (data.isLive) return `${counted(data.incidents.length, "recent incident")}, ${open} open. ${(view.item?.group.summary ?? first.summary)}.`;
  return `${counted(data.incidentCount, "incident")}. The most severe: ${first.summary}.`;
}
