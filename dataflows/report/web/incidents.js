// The list of incidents. The chosen one opens to its events.

const MOST_LISTED_ITEMS = 200;

const outcomeOf = (incident) => incident.outcome?.replace("_", " ") ?? "open";

// Such as "web-01, web-02 and 38 more".
function keysText(incident, most = 3) {
  const named = incident.keys.map(([key]) => key).filter(isFound).slice(0, most);
  const rest = incident.keyCount - named.length;
  return toldApart(named.map(keyName), 40).join(", ") + (rest ? ` and ${rest.toLocaleString("en")} more` : "");
}

// An incident on several keys opens to the events of one. Its other keys are chosen beside its plot.
function listedItems(group) {
  const items = group.items.filter((item) => (group.incident ? item.key === view.item?.key : isFound(item.key)));
  const start = Math.max(items.indexOf(view.item) - MOST_LISTED_ITEMS / 2, 0);
  return { shown: items.slice(start, start + MOST_LISTED_ITEMS), count: items.length };
}

function labelTagOf(event) {
  if (event.isInLabel) return "in a labelled incident";
  return event.matchesAt?.includes(view.levelNumber) ? "matches a label" : null;
}

function addItem(list, item) {
  const button = add(add(list, "li"), "button");
  makeChoosable(button, item.id, item.id === view.item?.id, () => chooseItem(item));
  const top = add(button, "div");
  if (hasFleet()) add(top, "b", keyName(item.key));
  add(top, "span", item.summary);
  if (item.stretch) return;
  const below = add(button, "div", undefined, "quiet");
  add(below, "span", item.pattern, "tag");
  add(below, "span", `severity ${rounded(item.severity, 3)}`, "tag");
  if (data.labelled) add(below, "span", labelTagOf(item) ?? "no label", labelTagOf(item) ? "tag matched" : "tag");
  add(below, "div", `began ${placeOf(item.began)}, seen ${placeOf(item.seen)}`);
}

function headingOf(group) {
  if (group.incident) return group.incident.summary;
  if (group.id === "missed") return `Missed: ${counted(group.items.length, "labelled incident")}`;
  return `${counted(view.level.looseCount, "event")} in no incident: too slight, or kept quiet by a rule`;
}

function addIncidentFacts(button, { incident, items }) {
  if (incident.keyCount > 1) add(button, "div", keysText(incident));
  const below = add(button, "div", undefined, "quiet");
  add(below, "span", outcomeOf(incident), `tag ${incident.outcome ?? "open"}`);
  add(below, "span", `severity ${rounded(incident.severity, 3)}`, "tag");
  add(below, "span", counted(incident.eventCount, "event"), "tag");
  if (items.some(labelTagOf)) add(below, "span", "labelled", "tag matched");
  const time = incident.ended === null ? `since ${whenOf(incident.began)}` : spanOf(incident.began, incident.ended);
  add(below, "span", time, "time");
}

function addGroup(list, group) {
  const isFollower = group.incident && group.sequence[0] !== group.incident;
  const entry = add(list, "li", undefined, isFollower ? "follower" : "");
  const button = add(entry, "button");
  const isChosen = group === view.group;
  makeChoosable(button, group.id, isChosen && !view.item, () => chooseGroup(group));
  button.ariaExpanded = String(isChosen);
  add(button, "div", headingOf(group));
  if (group.incident) addIncidentFacts(button, group);
  if (!isChosen) return;
  const { shown, count } = listedItems(group), items = add(entry, "ol");
  shown.forEach((item) => addItem(items, item));
  if (shown.length < count) add(items, "li", `${shown.length} of ${count} are listed. Choose one to see those around it.`, "quiet");
}

function showList() {
  const groups = view.groups.filter((group) => group === view.group || isGroupFound(group));
  const content = [view.levelNumber, view.find, view.group?.id, view.item?.id, data.isLive && [data.incidents, data.keys]];
  refill(byId("incidents"), content, (list) => {
    groups.forEach((group) => addGroup(list, group));
    const unlisted = view.level.incidentCount - view.level.incidents.length;
    if (unlisted && !data.isLive) add(list, "li", `${counted(unlisted, "slighter incident")} not listed.`, "quiet");
    if (!groups.length && view.find) add(list, "li", "No incident has such a key.", "quiet");
  });
}

function headline() {
  const { incidentCount, openCount, eventCount } = view.level;
  const incident = data.isLive ? view.group?.incident : worstOf(view.groups)?.incident;
  const what = incident && `${incident.summary}${incident.keyCount > 1 ? ` (${keysText(incident, 2)})` : ""}.`;
  if (data.isLive) return sentences(`${counted(incidentCount, "recent incident")}, ${openCount} open.`, what);
  if (incident) return `${counted(incidentCount, "incident")}. The most severe: ${what}`;
  return eventCount ? "No incident: all events were slight, or kept quiet by a rule." : "No events.";
}
