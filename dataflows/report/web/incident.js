// The chosen incident: how it stands, what came before it, its keys, and the rule that would stop it.

const MOST_STRUCK_LINES = 60, MOST_SPARED_LINES = 40, MOST_KEY_BUTTONS = 100, MOST_IN_SEQUENCE = 6;
const FINE_ENOUGH_POINTS = 100;
const RED = "200, 40, 40";

function outcomeText(incident) {
  const began = whenOf(incident.began);
  if (incident.outcome === "recovered") return `It began at ${began}, and was over at ${whenOf(incident.ended)}.`;
  if (incident.outcome === "timed_out") {
    return `It began at ${began}, and was not seen to recover. It was closed at ${whenOf(incident.ended)}, and may be a new normal.`;
  }
  const stillOff = incident.keyCount > 1 && `${incident.offCount} of its ${incident.keyCount} keys are still off.`;
  return sentences(`It began at ${began}, and ${data.isLive ? "is not over" : "was not over when the records ended"}.`, stillOff);
}

function movesText({ measure, before, after, isAgainstExpected }) {
  if (!before) return "";
  return `${measure} on its keys: ${rangeText(before)} ${isAgainstExpected ? "expected" : "before"}, and ${rangeText(after)} when each was seen.`;
}

function showSequence(group) {
  const sequence = group?.sequence?.length > 1 ? group.sequence : [];
  const start = Math.max(sequence.indexOf(group?.incident) - MOST_IN_SEQUENCE + 2, 0);
  const shown = sequence.slice(start, start + MOST_IN_SEQUENCE);
  byId("together").hidden = !shown.length;
  byId("sequence").start = start + 1;
  refill(byId("sequence"), [group?.id, shown.map(({ id, summary }) => [id, summary])], (list) => {
    for (const incident of shown) {
      const entry = add(list, "li", `${whenOf(incident.began)}: `);
      const [what] = incident.summary.split("; it began ");
      if (incident === group.incident) add(entry, "b", what);
      else addLink(entry, what, { incident: incident.id, event: null, key: null }, "detail");
    }
  });
}

function addLink(parent, text, changes, reveal) {
  const link = add(parent, "a", text);
  link.href = `#${new URLSearchParams(Object.entries(changes).filter(([, value]) => value !== null))}`;
  link.onclick = (click) => {
    if (click.ctrlKey || click.metaKey) return;
    click.preventDefault();
    go(changes, { reveal });
  };
}

function showStruckKeys(incident) {
  const found = incident.keys.filter(([key]) => isFound(key) || key === view.item?.key);
  const shown = found.filter(([key], place) => place < MOST_KEY_BUTTONS || key === view.item?.key);
  const names = toldApart(shown.map(([key]) => keyName(key)), 36);
  refill(byId("struck-keys"), [incident.id, shown, names, view.item?.key], (list) => {
    shown.forEach(([key, before, after, isOff], place) => {
      const button = add(list, "button");
      const choose = () => go({ incident: incident.id, event: null, key: keyName(key) }, { reveal: "event" });
      makeChoosable(button, keyName(key), key === view.item?.key, choose);
      button.title = keyName(key);
      add(button, "b", names[place]);
      if (before !== null) add(button, "span", `${rounded(before, 3)} → ${rounded(after, 3)}`, "quiet");
      if (isOff) add(button, "span", "off", "tag open");
    });
  });
  const isPartial = shown.length < incident.keyCount;
  write("struck-more", isPartial ? `${shown.length} of its ${counted(incident.keyCount, "key")} are listed. Find any by its name.` : "");
}

function showIncident() {
  const incident = view.group?.incident;
  byId("incident").hidden = byId("quieting").hidden = !incident;
  byId("struck").hidden = byId("incident-summary").hidden = !(incident?.keyCount > 1);
  showSequence(view.group);
  if (!incident) return;
  write("incident-summary", incident.summary);
  write("outcome", outcomeOf(incident));
  byId("outcome").className = `tag ${incident.outcome ?? "open"}`;
  write("lasted", outcomeText(incident));
  write("moves", movesText(incident));
  if (incident.keyCount > 1) showStruckKeys(incident);

  byId("rules-offer").hidden = !incident.rules;
  byId("no-rules").hidden = Boolean(incident.rules);
  write("rules", incident.rules ?? "");
}

// A report draws the keys from their own plots. Where those are coarse, an event's plot serves.
async function linesFromReport({ incident, items }) {
  const along = (series) => (data.hasTimes ? series.times : series.records);
  const channelOf = (series) => (incident.channel ? series.names.indexOf(incident.channel) : 0);
  const isUsable = (series) => series && along(series) && channelOf(series) >= 0;
  const struck = incident.keys.map(([key]) => key), closeups = new Map();
  for (const key of struck.slice(0, MOST_STRUCK_LINES)) {
    const item = leadingItem({ incident, items }, key);
    const series = item && (await eventSeries(item, item.plot));
    if (isUsable(series)) closeups.set(key, series);
  }
  if (!closeups.size) return { lines: [], channel: incident.channel, unread: [] };
  const from = Math.min(...[...closeups.values()].map((series) => along(series)[0]));
  const to = Math.max(...[...closeups.values()].map((series) => along(series).at(-1)));

  // Of an incident with more keys than the page has room for, any other key may be one of them.
  const knowsAll = struck.length === incident.keyCount, struckSet = new Set(struck);
  const spared = knowsAll ? data.keys.map((_, key) => key).filter((key) => !struckSet.has(key)) : [];
  const lines = [];
  for (const key of [...struck.slice(0, MOST_STRUCK_LINES), ...spared.slice(0, MOST_SPARED_LINES)]) {
    const course = await courseOf(data.keys[key]);
    let series = closeups.get(key);
    if (isUsable(course)) {
      const start = along(course).findLastIndex((at) => at <= from), end = along(course).findLastIndex((at) => at <= to) + 2;
      if (start < end - 1 && (!series || end - start >= FINE_ENOUGH_POINTS)) series = partOf(course, start, end, course.names.map((_, c) => c));
    }
    if (!series) continue;
    const part = partOf(series, 0, undefined, [channelOf(series)]);
    lines.push({ name: keyName(key), isStruck: struckSet.has(key), series: data.hasTimes ? part : { ...part, times: null } });
  }
  const channel = incident.channel || [...closeups.values()][0].names[0];
  return { lines, channel, unread: [], range: data.hasTimes ? [asDate(from), asDate(to)] : [from, to] };
}

async function linesFromTopic({ incident }) {
  const answer = await fetchedPlot("keys", { incident: incident.id }, incident);
  const lines = [];
  for (const packed of answer.lines ?? []) {
    const series = await seriesOf({ ...packed, unread: answer.unread });
    lines.push({ name: packed.names[0], isStruck: packed.isStruck, series });
  }
  return { unread: [], ...answer, lines };
}

function keysPlotCaption(lines, incident, notice) {
  const struck = lines.filter(({ isStruck }) => isStruck).length, spared = lines.length - struck;
  const ofIncident = struck < incident.keyCount ? `${struck} of its ${incident.keyCount} keys` : `its ${struck} keys`;
  const drawn = `Red: ${ofIncident}. Blue: the chosen one.${spared ? ` Grey: ${counted(spared, "key")} that it spared.` : ""}`;
  return sentences(lines.length > 0 && drawn, notice);
}

// A job that did not run is a flat line like any other, unless what was expected stands above it.
function expectedTraces({ isAgainstExpected, before, began }) {
  if (!isAgainstExpected || !before) return [];
  const x = data.hasTimes ? asDate(numberOf(began)) : began;
  return [{
    x: [x, x], y: before, mode: "lines+markers+text", text: ["", "expected"], textposition: "middle right",
    line: EXPECTED, marker: { size: 6 }, textfont: { color: EXPECTED.color }, hoverinfo: "y",
  }];
}

// The incident's leading channel on all its keys, and in grey on those that were spared.
async function drawKeysPlot() {
  const { group } = view;
  if (!(group?.incident?.keyCount > 1)) return;
  const plot = byId("keys-plot");
  if (plot.dataset.incident !== group.id) {
    Plotly.purge(plot);
    plot.dataset.incident = group.id;
    write("keys-caption", data.isLive ? "Reading its keys' records from the topic…" : "");
  }
  const { lines, channel, unread, range, notice } = await (data.isLive ? linesFromTopic(group) : linesFromReport(group));
  if (view.group?.id !== group.id) return; // Another was chosen meanwhile.
  write("keys-caption", keysPlotCaption(lines, group.incident, notice));
  if (!lines.length) return;

  const chosen = view.item && keyName(view.item.key);
  const layer = ({ name, isStruck }) => (name === chosen ? 2 : Number(isStruck));
  const traces = lines.toSorted((a, b) => layer(a) - layer(b)).map((line) => {
    const { series, name } = line, rgb = [GREY, RED, BLUE][layer(line)];
    const trace = lineOf(series, series.lows[0], series.highs[0], rgb);
    const hovertemplate = `${escaped(name)}<br>${trace.hovertemplate}`;
    // Many areas on top of each other would add up to black.
    const opacity = name === chosen ? 1 : trace.fill ? Math.min(0.45, 6 / lines.length) : 0.45;
    return { ...trace, hovertemplate, opacity, meta: { key: name, isStruck: line.isStruck } };
  });
  await Plotly.react(plot, [...traces, ...expectedTraces(group.incident)], {
    font: { size: 11 }, margin: { l: 50, r: 12, t: 24, b: BOTTOM_MARGIN }, showlegend: false, hovermode: "closest",
    dragmode: dragMode(), uirevision: group.id, shapes: unreadShapes(unread),
    xaxis: { title: axisTitle(lines[0].series.times), showgrid: false, range },
    yaxis: { zeroline: false, automargin: true },
    annotations: [{ text: escaped(channel), xref: "paper", yref: "paper", x: 0, y: 1, xanchor: "left", yanchor: "bottom", showarrow: false }],
  }, OPTIONS);
}
