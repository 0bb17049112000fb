// The chosen event, or a labelled incident that was missed, close up.

const MOST_PLOTTED = 3, GRACE_RECORDS = 20;

// The three channels that stray furthest, for their own scatter, in a labelled stretch.
function aroundStretch(course, [from, to]) {
  const [start, end] = [pointOf(course, from), pointOf(course, to - 1) + 1];
  const margin = Math.max(end - start, Math.ceil(150 / course.width), 12);
  const oddness = course.names.map((_, c) => {
    const values = (a, b) => sorted([...course.lows[c].slice(a, b), ...course.highs[c].slice(a, b)]);
    const before = values(Math.max(start - 3 * margin, 0), start), inside = values(start, end);
    const [low, high] = [quantile(before, 0.05), quantile(before, 0.95)], whole = values(0);
    return Math.max(inside.at(-1) - high, low - inside[0]) / (high - low + (whole.at(-1) - whole[0]) / 50) || 0;
  });
  const channels = course.names.map((_, c) => c).sort((a, b) => oddness[b] - oddness[a]);
  return partOf(course, start - margin, end + margin, channels.slice(0, MOST_PLOTTED));
}

// In a report, an event that has no plot of its own is drawn from its key's.
async function eventSeries(event, plot) {
  if (plot) return seriesOf(plot);
  const course = event.span && (await courseOf(data.keys[event.key]));
  if (!course) return null;
  const names = event.channels.length ? event.channels.map(([name]) => name) : course.names;
  const channels = names.map((name) => course.names.indexOf(name)).filter((c) => c >= 0).slice(0, MOST_PLOTTED);
  const [from, to] = event.span.map((record) => pointOf(course, record));
  return channels.length ? partOf(course, from, to + 2, channels) : null;
}

// What goes beside the leading channel: the figure that the event expected of it, as the sentence
// has it, and for an untimely level the same hours of an earlier day.
async function companions(event, series, plot) {
  const [name, , , , expected] = event.channels[0] ?? [];
  if (name !== series.names[0] || expected === null) return [];
  const traces = [];
  if (plot?.earlier) {
    const earlier = await seriesOf(plot.earlier);
    traces.push({ ...lineOf(earlier, earlier.lows[0], earlier.highs[0], GREY), name: earlier.names[0] });
  }
  // For a change of noise, it is the prediction of the one record at which that was seen.
  const x = (event.kind === "mean" ? [event.began, event.seen] : [event.seen]).map((place) => placeAt(series, place));
  const what = event.pattern === "apart" ? "the others predict" : "expected:";
  traces.push({
    x, y: x.map(() => expected), name: `${what} ${rounded(expected)}`, mode: "lines+markers",
    line: EXPECTED, marker: { size: 6 }, hoverinfo: "name",
  });
  return traces;
}

// The last record, which may lie within the last point. A silence that lasts reaches beyond it.
function plotEndOf(event, series, plot) {
  const [record, time] = plot?.last ?? [series.records.at(-1), series.times?.at(-1)];
  if (!series.times) return record;
  if (event.kind !== "silent" || event.period.ended) return asDate(time);
  const present = data.isLive ? plot.until : data.span[1];
  return asDate(Math.max(time, present ?? 0, Date.parse(event.seen[1]) || 0));
}

function periodShapes(event, series, plotEnd) {
  if (event.kind === "silent") return [offShape(event.period, series, plotEnd)];
  return series.names.flatMap((name, c) => {
    const period = Object.hasOwn(event.periods, name) && event.periods[name], axis = `y${axisSuffix(c + 1)}`;
    return period ? [offShape(period, series, plotEnd, { yref: `${axis} domain` }), ...normalShapes(period, axis)] : [];
  });
}

// `marks` are upright lines, each with a place, a text and a look. `needed` gives a channel's
// values that must be within its scale.
function drawStrips(item, series, { marks, shapes = [], beside = [], needed, plotEnd }) {
  const note = ({ at, text, line }, i) => ({
    text, x: at, y: 1, yref: "paper", xanchor: i ? "left" : "right", yanchor: "bottom",
    yshift: 12, showarrow: false, font: { color: line.color },
  });
  const count = series.names.length, legendHeight = beside.length ? 30 : 0;
  const layout = {
    height: 110 + (count > 1 ? 90 : 180) * count + legendHeight, font: { size: 11 }, dragmode: dragMode(), uirevision: item.id,
    showlegend: beside.length > 0, legend: { orientation: "h", x: 0, y: 1, yref: "container", yanchor: "top" },
    margin: { l: 50, r: 12, t: 34 + legendHeight, b: BOTTOM_MARGIN },
    xaxis: { title: axisTitle(series.times), showgrid: false, range: [xOf(series, 0), plotEnd] },
    shapes: [
      ...marks.map(({ at, line }) => markAt(at, line)), ...shapes,
      ...labelShapes(data.keys[item.key], series), ...unreadShapes(series.unread),
    ],
    annotations: marks.filter(({ text }) => text).map(note),
  };
  return Plotly.react("closeup", [...addStrips(series, 0, 1, layout, needed), ...beside], layout, OPTIONS);
}

function valuesBetween(series, c, from, to) {
  const part = partOf(series, pointOf(series, from), pointOf(series, to) + 1, [c]);
  return [...part.lows[0], ...part.highs[0]];
}

function drawSpectra(spectra) {
  const traces = spectra.map(([x, y], i) => ({
    x, y, name: i ? "after" : "before", mode: "lines", line: { width: 1.5, color: i ? SEEN.color : `rgb(${BLUE})` },
  }));
  return Plotly.react("spectrum", traces, {
    height: 200, font: { size: 11 }, margin: { l: 50, r: 12, t: 10, b: 36 }, dragmode: dragMode(),
    xaxis: { type: "log", title: { text: "period, in records", standoff: 4 } }, yaxis: { title: { text: "amplitude" } },
  }, OPTIONS);
}

function whenText(event) {
  const severity = `Pattern ${event.pattern}, severity ${rounded(event.severity, 3)}`;
  const times = `It began at ${placeOf(event.began)} and was seen at ${placeOf(event.seen)}`;
  if (event.kind === "silent") return `${severity}. ${times}.`;
  const delay = counted(event.seen[0] - event.began[0], "record");
  return `${severity} (in multiples of what is usual for these channels). ${times}, ${delay} later.`;
}

function fillChannels(table, event) {
  const { measure } = event;
  const hasExpected = event.channels.some(([, , , , expected]) => expected !== null);
  const headings = ["channel", `${measure} before`, `${measure} after`, ...(hasExpected ? ["expected"] : []), "share of the evidence"];
  fillTable(table, headings, event.channels.map(([name, share, before, after, expected]) => [
    name, rounded(before, 5), rounded(after, 5),
    ...(hasExpected ? [expected === null ? "" : rounded(expected, 5)] : []), `${Math.round(100 * share)}%`,
  ]));
}

// How far the plot reaches, and how much each point of it stands for.
function extentText(event, series, plot, plotEnd) {
  const end = whenOf(plotEnd);
  const newest = data.isLive ? `${end}, the newest record that was read` : `${end}, where the records end`;
  const leader = event.pattern === "novel" ? null : event.channels[0]?.[0];
  const subject = event.kind === "silent" ? "The key is silent" : `${leader ?? "The key"} is still off`;
  return sentences(
    event.period.ended ? `The plot ends at ${end}.` : `${subject} at ${newest}.`,
    plot?.shareRows && `The line is the ${event.measure} in the last ${plot.shareRows} records.`,
    series.width > 1 && `Each point is the lowest and the highest of up to ${counted(series.width, "record")}.`,
    series.unread.length > 0 && "Grey stretches were not read.",
  );
}

function unreportedIn({ key, stretch: [from, to] }) {
  return unreportedOf(data.keys[key]).filter(({ row }) => from <= row && row < to + GRACE_RECORDS);
}

function whyMissedText(item) {
  const reasons = byReason(unreportedIn(item)).map(([reason, alarms]) => explained(reason, alarms.length));
  if (reasons.length) return `Alarms in it were suppressed: ${reasons.join("; ")}.`;
  const [from, to] = item.stretch;
  const wasUnscanned = data.keys[item.key].unscanned.some(([start, end]) => start <= from && to <= end);
  return wasUnscanned ? "The key was warming up or relearning throughout." : "No suppressed alarm is on record in it.";
}

// The texts come at once. The plot follows in `drawItem`, and may take a while.
function showItem() {
  const { item } = view;
  if (byId("closeup").dataset.item !== (item?.id ?? "")) {
    ["closeup", "spectrum", "projection"].forEach((id) => Plotly.purge(id));
    ["notice", "extent"].forEach((id) => write(id, ""));
    byId("closeup").dataset.item = item?.id ?? "";
    if (item && data.isLive) write("notice", "Reading its records from the topic…");
  }
  byId("closeup").hidden = !item;
  byId("closeup-legend").hidden = !item || Boolean(item.stretch);
  write("summary", item ? (hasFleet() ? `${keyName(item.key)}: ` : "") + item.summary : "");
  write("when", !item ? "" : item.stretch ? whyMissedText(item) : whenText(item));
  refill(byId("channels"), item?.id ?? "", (table) => item?.channels && fillChannels(table, item));
  refill(byId("examples"), item?.id ?? "", (table) => item?.examples?.length && fillExamples(table, item));
  if (!item) write("notice", absenceText());
}

function absenceText() {
  if (view.isLost && !data.isLive) return "What this address names is not in this report.";
  if (view.isLost && (data.problem || !data.asOf)) return "What this address names is not known yet.";
  if (view.isLost) return "What this address names is not among the recent incidents. It may have become part of another: find its key.";
  return view.group ? "The page has no room for the events of this key. Its plot is below." : "";
}

async function drawMissed(item) {
  const course = await courseOf(data.keys[item.key]);
  if (!course || view.item?.id !== item.id) return;
  const series = aroundStretch(course, item.stretch), [from, to] = item.stretch;
  const marks = unreportedIn(item).map(({ row, reason }, i) => ({
    at: placeOn(series, row), text: i ? "" : reason, line: { color: "#5b6675", width: 1.2, dash: "dot" },
  }));
  write("extent", "These are the channels that strayed furthest in it.");
  const plotEnd = xOf(series, series.records.length - 1);
  await drawStrips(item, series, { marks, needed: (c) => valuesBetween(series, c, from, to - 1), plotEnd });
}

async function drawItem() {
  const { item } = view;
  if (!item) return;
  if (item.stretch) return drawMissed(item);
  const { closeup: plot, notice } = data.isLive ? await fetchedRecords(item) : { closeup: item.plot };
  const series = await eventSeries(item, plot);
  const beside = series ? await companions(item, series, plot) : [];
  if (view.item?.id !== item.id) return; // Another was chosen meanwhile.
  write("notice", notice ?? "");
  byId("closeup-legend").hidden = !series;
  if (!series) {
    write("extent", "");
    return Plotly.purge("closeup");
  }

  const plotEnd = plotEndOf(item, series, plot);
  const marks = [
    { at: placeAt(series, item.began), text: "began", line: BEGAN },
    { at: placeAt(series, item.seen), text: "seen", line: SEEN },
  ];
  const needed = (c) => [
    ...valuesBetween(series, c, item.began[0], item.seen[0]),
    item.periods[series.names[c]]?.baseline ?? null,
    ...(c === 0 ? beside.flatMap((trace) => trace.y) : []),
  ];
  write("extent", extentText(item, series, plot, plotEnd));
  await drawStrips(item, series, { marks, shapes: periodShapes(item, series, plotEnd), beside, needed, plotEnd });
  if (plot?.spectra) await drawSpectra(plot.spectra);
  if (plot?.projection) await drawProjection(plot.projection);
}
