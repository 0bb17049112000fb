// What is shown. It follows from the data and the address alone, so that Reload and Back work.
//
// An item is an event, or a labelled incident that was missed. A group is an incident with its
// events, or one of two lists of items that belong to none. A level is all that one
// --min-severity gives. What has a `reach` of n exists at the n lowest levels.

const ENDINGS = ["recovered", "eased", "settled"];

let data = JSON.parse(byId("data").textContent);
const view = { levelNumber: 0, level: null, groups: [], group: null, item: null, key: null, find: "", isLost: false };

const address = () => new URLSearchParams(location.hash.slice(1));
const keyName = (place) => data.keys[place].name;
const hasFleet = () => data.isLive || data.keys.length > 1;
const isReached = (reach) => reach > view.levelNumber;
const isAlarm = (item) => !ENDINGS.includes(item.pattern);
const isFound = (key) => keyName(key).toLowerCase().includes(view.find.toLowerCase());

// Changes the address, where null takes a name out, and shows the result. `reveal` is the id of a
// part to scroll to.
function go(changes, { replace = false, reveal = null } = {}) {
  const names = address();
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) names.delete(name);
    else names.set(name, value);
  }
  if (`#${names}` !== location.hash) history[replace ? "replaceState" : "pushState"](null, "", `#${names}`);
  return render(reveal);
}

const chooseGroup = (group) => go({ incident: group.id, event: null, key: null }, { reveal: "detail" });
const chooseItem = (item) => go({ incident: null, event: item.id, key: null }, { reveal: "event" });

function readAddress() {
  const names = address();
  const least = Number.parseFloat(names.get("severity"));
  const asked = data.levels.findLastIndex((level) => level.least <= least);
  view.levelNumber = asked >= 0 ? asked : data.ownLevel;
  view.level = data.levels[view.levelNumber];
  view.find = names.get("find") ?? "";
  view.groups = groupsOf(view.level);

  const [eventId, groupId] = [names.get("event"), data.isLive ? data.chosen : names.get("incident")];
  const named =
    view.groups.find((group) => group.items.some((item) => item.id === eventId)) ??
    view.groups.find((group) => group.id === groupId);
  view.isLost = !named && (names.has("event") || names.has("incident")) && !isOfAnotherLevel(eventId, groupId);
  view.group = named ?? (view.isLost ? null : worstOf(view.groups.filter(isGroupFound)));

  const key = data.keys.findIndex(({ name }) => name === names.get("key"));
  view.item = view.group?.items.find((item) => item.id === eventId) ?? leadingItem(view.group, key);
  view.key = key >= 0 ? key : view.item?.key ?? view.group?.incident?.keys[0]?.[0] ?? 0;
}

function isOfAnotherLevel(eventId, groupId) {
  if (data.isLive) return false;
  const isMissedOrLoose = ["missed", "loose"].includes(groupId) || eventId?.startsWith("label-");
  return isMissedOrLoose || data.events.some(({ id }) => id === eventId) || data.incidents.some(({ id }) => id === groupId);
}

function groupsOf(level) {
  const eventsAt = (places) => places.map((place) => data.events[place]);
  const incidents = inSequence(level.incidents.map((place) => data.incidents[place]));
  const missed = missedItems();
  return [
    ...(missed.length ? [{ id: "missed", items: missed }] : []),
    ...incidents.map(({ incident, sequence }) => ({ id: incident.id, incident, sequence, items: eventsAt(incident.events) })),
    ...(level.loose.length ? [{ id: "loose", items: eventsAt(level.loose) }] : []),
  ];
}

// Incidents that follow one another stand together, the earliest first, where the foremost of them stood.
function inSequence(incidents) {
  const withId = new Map(incidents.map((incident) => [incident.id, incident]));
  const sequences = new Map();
  for (const incident of incidents) {
    let first = incident;
    while (withId.has(first.follows)) first = withId.get(first.follows);
    if (!sequences.has(first)) sequences.set(first, []);
    sequences.get(first).push(incident);
  }
  return [...sequences.values()].flatMap((sequence) => {
    sequence.sort((a, b) => numberOf(a.began) - numberOf(b.began));
    return sequence.map((incident) => ({ incident, sequence }));
  });
}

const numberOf = (moment) => (typeof moment === "string" ? Date.parse(moment) : moment);

function missedItems() {
  return data.keys.flatMap((key, place) =>
    (key.stretches ?? []).filter(([, , reach]) => !isReached(reach)).map(([from, to, , time]) => ({
      id: `label-${place}-${from}`,
      key: place,
      stretch: [from, to],
      summary: `a labelled incident of ${counted(to - from, "record")} from ${whenOf(time ?? from)} was missed`,
    })));
}

function isGroupFound(group) {
  const keys = group.incident ? group.incident.keys.map(([key]) => key) : group.items.map((item) => item.key);
  return !view.find || keys.some(isFound);
}

function worstOf(groups) {
  const incidents = groups.filter((group) => group.incident);
  return incidents.toSorted((a, b) => b.incident.severity - a.incident.severity)[0] ?? groups[0] ?? null;
}

// The most severe alarm of the key that was asked for or, failing that, of the group's first key.
function leadingItem(group, askedKey) {
  const keys = group?.incident?.keys.map(([key]) => key) ?? group?.items.map((item) => item.key) ?? [];
  const keysWithItems = new Set(group?.items.map((item) => item.key));
  const key = keys.includes(askedKey) ? askedKey : [...keys.filter(isFound), ...keys].find((each) => keysWithItems.has(each));
  const own = group?.items.filter((item) => item.key === key) ?? [];
  return own.toSorted((a, b) => isAlarm(b) - isAlarm(a) || b.severity - a.severity)[0] ?? null;
}
