// One key's whole course. Only the chosen key is unpacked and plotted, so the page opens quickly.

const MOST_LINES = 8, MOST_COLUMNS = 500, MOST_OFF_SHADINGS = 300;
const REASON_COLOURS = ["#7345d9", "#0b8f96", "#c2571a", "#4f7d1c", "#b5338a", "#5b6675"];
const courses = new WeakMap();

function courseOf(source) {
  if (source?.low && !courses.has(source)) courses.set(source, seriesOf(source, source.names ?? data.names[source.layout]));
  return courses.get(source);
}

// The columns of a heat map between two points. Each shows its most unusual value, so that zooming
// in adds detail and zooming out hides no spike. A gap in time is a blank column.
function columnsOf(course, from, to) {
  const size = Math.ceil((to - from) / MOST_COLUMNS), gaps = gapsOf(course), columns = [];
  for (let start = from; start < to; ) {
    let end = start + 1;
    while (end < Math.min(start + size, to) && !gaps.has(end - 1)) end++;
    columns.push({ start, end, x: xOf(course, start) });
    if (gaps.has(end - 1)) columns.push({ start: end, end, x: asDate(course.times[end - 1] + 1) });
    start = end;
  }
  return columns;
}

function heatMapOf(course, [from, to], layout) {
  const rows = course.names.map((_, c) => c), columns = columnsOf(course, from, to);
  const short = toldApart(course.names, isPhone() ? 12 : 30);
  const ticks = rows.filter((c) => c % Math.ceil(rows.length / 40) === 0);
  layout.yaxis2 = {
    domain: [0.2, 1], autorange: "reversed", automargin: true, tickvals: ticks, ticktext: ticks.map((c) => escaped(short[c])),
  };
  course.scales ??= rows.map((c) => {
    const ranked = sorted([...course.lows[c], ...course.highs[c]]), middle = quantile(ranked, 0.5);
    const reach = (share) => Math.max(quantile(ranked, share) - middle, middle - quantile(ranked, 1 - share));
    return { middle, reach: 1.5 * reach(0.99) || reach(1) || 1 };
  });
  const values = rows.map((c) => columns.map(({ start, end }) => {
    const inside = sorted([...course.lows[c].slice(start, end), ...course.highs[c].slice(start, end)]);
    return inside.at(-1) + inside[0] > 2 * course.scales[c].middle ? inside.at(-1) : inside[0] ?? null;
  }));
  const place = course.times ? whenOf : (record) => `from record ${record.toLocaleString("en")}`;
  const edges = [...columns.map(({ x }) => x), xOf(course, to - 1)];
  return [{
    type: "heatmap", x: edges, y: rows, yaxis: "y2", zmin: -1, zmax: 1, hoverongaps: false,
    z: values.map((row, c) => row.map((value) => (value === null ? null : (value - course.scales[c].middle) / course.scales[c].reach))),
    text: values.map((row, c) => row.map((value, i) => `${escaped(course.names[c])}<br>value ${+value?.toPrecision(7)}<br>${place(columns[i].x)}`)),
    hovertemplate: "%{text}<extra></extra>", colorscale: [[0, "#1b4f8f"], [0.5, "#eef0f2"], [1, "#7a4508"]],
    colorbar: { len: 0.8, y: 0.6, thickness: 10, tickvals: [-1, 0, 1], ticktext: ["low", "usual", "high"] },
  }];
}

// Where the key's listed events had a channel off: on its strip, or around its row of the heat map.
function offShapesOf(course, isWide) {
  const plotEnd = xOf(course, course.records.length - 1), shapes = new Map();
  const outline = { layer: "above", fillcolor: "rgba(0, 0, 0, 0)", line: { width: 1, color: SEEN.color } };
  for (const event of data.events.filter(({ key, reach, span }) => key === view.key && isReached(reach) && (data.isLive || span))) {
    for (const [name, period] of Object.entries(event.periods)) {
      const c = course.names.indexOf(name);
      const look = isWide ? { ...outline, yref: "y2", y0: c - 0.5, y1: c + 0.5 } : { yref: `y${c + 2} domain` };
      if (c >= 0) shapes.set(`${c} ${period.began}`, offShape(period, course, plotEnd, look));
    }
  }
  return [...shapes.values()].slice(0, MOST_OFF_SHADINGS);
}

function shapesOf(key, course, isWide) {
  const place = (record) => placeOn(course, record), item = view.item?.key === view.key ? view.item : null;
  const marks = (key.marks ?? []).filter(([, , reach]) => isReached(reach));
  const chosen = item && (item.stretch?.map(place) ?? [item.began, item.seen].map((at) => placeAt(course, at)));
  const look = { layer: "above", name: "chosen", line: { width: 6, color: "rgba(115, 69, 217, 0.4)" } };
  const threshold = { type: "line", xref: "paper", yref: "y", x0: 0, x1: 1, y0: 1, y1: 1, line: { width: 1, dash: "dash" } };
  return [
    ...(key.unscanned ?? []).map(([from, to]) => shade(place(from), place(to), from === key.first ? "#e3e6ea" : "#fde9c4")),
    ...labelShapes(key, course),
    ...marks.flatMap(([began, seen]) => [markAt(place(began), BEGAN), markAt(place(seen), SEEN)]),
    ...offShapesOf(course, isWide),
    ...unreadShapes(course.unread),
    ...(chosen ? [shade(...chosen, "rgba(115, 69, 217, 0.2)", look)] : []),
    ...(data.isLive ? [] : [threshold]),
  ];
}

// Above the evidence, a diamond for each alarm that was not reported, in the colour of its reason.
function unreportedTraces(reasons, course) {
  return reasons.map(([reason, alarms], i) => ({
    name: reason, x: alarms.map(({ row }) => placeOn(course, row)), y: alarms.map(() => 1.7), mode: "markers",
    marker: { symbol: "diamond", size: 8, color: REASON_COLOURS[i % REASON_COLOURS.length] },
    text: alarms.map(({ channel }) => `suppressed by ${reason}${channel === null ? "" : `<br>${escaped(channel)}`}`),
    hovertemplate: "%{text}<br>%{x}<extra></extra>",
  }));
}

function showUnreported(reasons) {
  const counts = reasons.map(([reason, alarms]) => [reason, alarms.length]);
  byId("unreported").hidden = !counts.length;
  refill(byId("reasons"), counts, (list) => counts.forEach(([reason, count], i) => {
    const entry = add(list, "li");
    add(entry, "span", "◆ ").style.color = REASON_COLOURS[i % REASON_COLOURS.length];
    add(entry, "span", explained(reason, count));
  }));
}

// The points within the range to which the plot is zoomed, and one more on each side.
function pointsInView(course, isSame) {
  const axis = isSame && byId("plot").layout?.xaxis, length = course.records.length;
  if (!axis?.range || axis.autorange) return [0, length];
  const [from, to] = axis.range.map((at) => (course.times ? Date.parse(`${at.replace(" ", "T")}${at.includes(":") ? "Z" : ""}`) : at));
  const along = course.times ?? course.records, after = along.findIndex((at) => at > to);
  const start = Math.max(along.findLastIndex((at) => at <= from), 0);
  return [start, after < 0 ? length : Math.max(after + 1, start + 1)];
}

async function drawKey() {
  const { item, key: place } = view, key = data.keys[place];
  const source = data.isLive ? item && (await fetchedRecords(item)).course : key;
  const course = await courseOf(source);
  if (view.item?.id !== item?.id || view.key !== place) return; // Another was chosen meanwhile.
  byId("courses").hidden = !key || (data.isLive && !course);
  if (!key) return;

  const isWide = course?.names.length > MOST_LINES, reasons = byReason(unreportedOf(key));
  write("key", data.isLive ? `${key.name}, with its other channels` : `${key.name}, from start to end`);
  write("about", sentences(
    key.tooShort && "Too short to finish its warm-up, so it was never scanned.",
    course?.width > 1 && `Each point is the lowest and the highest of ${course.width} records.`,
    course?.names.length < source?.channels && `${course.names.length} of ${source.channels} channels are shown.`,
    isWide && "Each cell shows the most unusual value in it. Zoom in for more.",
  ));
  showUnreported(reasons);

  // A zoom is kept only for the same key and item. It could hide another.
  const plot = byId("plot"), subject = JSON.stringify([key.name, item?.id, isWide]);
  const isSame = Boolean(course && plot.layout) && plot.dataset.subject === subject;
  if (!isSame) Plotly.purge(plot);
  plot.dataset.subject = subject;
  if (!course) return;
  const layout = {
    height: isWide ? 560 : 260 + 46 * course.names.length, showlegend: false, font: { size: 11 }, uirevision: 1,
    margin: { l: 50, r: 12, t: 20, b: BOTTOM_MARGIN }, shapes: shapesOf(key, course, isWide), annotations: [], dragmode: dragMode(),
    xaxis: { title: axisTitle(course.times), showgrid: false },
    yaxis: { domain: [0, 0.16], range: [0, 2], tickvals: [0, 1, 2], title: { text: "evidence<br>(1 raises)" }, visible: !data.isLive },
  };
  const channels = isWide ? heatMapOf(course, pointsInView(course, isSame), layout) : addStrips(course, data.isLive ? 0.01 : 0.2, 2, layout);
  const score = { ...lineOf(course, course.score ?? []), line: { width: 1.2, color: "#1c2430" } };
  await Plotly.react(plot, [score, ...channels, ...unreportedTraces(reasons, course)], layout, OPTIONS);
  if (isWide && !isSame) {
    plot.on("plotly_relayout", (change) => Object.keys(change).some((name) => name.startsWith("xaxis.")) && drawKey());
  }
}

// A key's figures are given for the levels at which they change.
const cellsOf = (key) => key.cells.findLast(([levelNumber]) => levelNumber <= view.levelNumber)?.[1] ?? [];

// The keys with the most events come first.
function showKeyTable() {
  const filter = byId("filter").value.toLowerCase(), column = data.keyFigures.indexOf("events");
  const eventsOf = data.keys.map((key) => Number(cellsOf(key)[column]?.replaceAll(",", "") ?? 0));
  const places = data.keys.map((_, place) => place)
    .filter((place) => keyName(place).toLowerCase().includes(filter))
    .sort((a, b) => eventsOf[b] - eventsOf[a]);
  refill(byId("keys"), [view.levelNumber, view.key, filter], (table) => {
    const cells = places.map((place) => data.keys[place]).map((key) => [key.name + (key.tooShort ? " (too short)" : ""), ...cellsOf(key)]);
    fillTable(table, ["key", ...data.keyFigures], cells).forEach((row, i) => {
      const choose = () => go({ key: keyName(places[i]) }, { reveal: "course" });
      makeChoosable(row, places[i], places[i] === view.key, choose);
    });
  });
}
