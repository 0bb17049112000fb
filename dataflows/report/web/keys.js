// One key's whole course. Only the chosen key is unpacked and plotted, so the page opens quickly.

const MOST_LINES = 8, MOST_COLUMNS = 500;
const courses = new WeakMap();

function courseOf(source) {
  if (source.low && !courses.has(source)) courses.set(source, seriesOf(source, source.names ?? data.names[source.layout]));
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
  const short = toldApart(course.names, innerWidth < 700 ? 12 : 30);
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

function shapesOf(key, course) {
  const place = (record) => placeOn(course, record), item = view.item?.key === view.key ? view.item : null;
  const marks = (data.isLive ? [] : key.marks).filter(([, , severity]) => severity === null || severity >= view.least);
  const picked = item && (item.stretch ?? [item.began[0], item.seen[0]]).map(place);
  const look = { layer: "above", name: "chosen", line: { width: 6, color: "rgba(115, 69, 217, 0.4)" } };
  return [
    ...(key.unscanned ?? []).map(([from, to]) => shade(place(from), place(to), from === key.first ? "#e3e6ea" : "#fde9c4")),
    ...labelShapes(key, course),
    ...marks.flatMap(([began, seen]) => [markAt(place(began), BEGAN), markAt(place(seen), SEEN)]),
    ...(picked ? [shade(...picked, "rgba(115, 69, 217, 0.2)", look)] : []),
    ...(data.isLive ? [] : [{ type: "line", xref: "paper", yref: "y", x0: 0, x1: 1, y0: 1, y1: 1, line: { width: 1, dash: "dash" } }]),
  ];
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

let drawnCourse = null;

async function showKey() {
  const key = data.keys[view.key], source = (data.isLive && view.item?.course) || key, course = await courseOf(source);
  if (key !== data.keys[view.key]) return;
  keyRows.forEach((row, j) => row.classList.toggle("chosen", view.key === keyOrder[j]));
  if (!byId("keys").contains(document.activeElement)) makeTabStop(byId("keys"), keyRows[keyOrder.indexOf(view.key)]);
  const isWide = course?.names.length > MOST_LINES, isSame = course === drawnCourse;
  byId("courses").hidden = data.isLive && !course;
  byId("key").textContent = data.isLive ? `${key.name}, with its other channels` : `${key.name}, from start to end`;
  byId("about").textContent = [
    key.tooShort && "Too short to finish its warm-up, so it was never scanned.",
    course?.width > 1 && `Each point is the lowest and the highest of ${course.width} records.`,
    course?.names.length < source.channels && `${course.names.length} of ${source.channels} channels are shown.`,
    isWide && "Each cell shows the most unusual value in it. Zoom in for more.",
  ].filter(Boolean).join(" ");
  if (!isSame) Plotly.purge("plot");
  drawnCourse = course;
  if (!course) return;
  const layout = {
    height: isWide ? 560 : 260 + 46 * course.names.length, showlegend: false, font: { size: 11 }, uirevision: 1,
    margin: { l: 50, r: 12, t: 20, b: 36 }, shapes: shapesOf(key, course), annotations: [], dragmode: dragMode(),
    xaxis: { title: axisTitle(course.times), showgrid: false },
    yaxis: { domain: [0, 0.16], range: [0, 2], tickvals: [0, 1, 2], title: { text: "evidence<br>(1 raises)" }, visible: !data.isLive },
  };
  const channels = isWide ? heatMapOf(course, pointsInView(course, isSame), layout) : addStrips(course, data.isLive ? 0.01 : 0.2, 2, layout);
  const score = { ...lineOf(course, course.score), line: { width: 1.2, color: "#1c2430" } };
  await Plotly.react("plot", [score, ...channels], layout, OPTIONS);
  if (isWide && !isSame) {
    byId("plot").on("plotly_relayout", (change) => Object.keys(change).some((name) => name.startsWith("xaxis.")) && showKey());
  }
}

const figures = data.keyFigures;
const keyOrder = data.keys.map((_, i) => i).sort((a, b) => (data.keys[b].marks?.length ?? 0) - (data.keys[a].marks?.length ?? 0));
const keyRows = fillTable(
  byId("keys"), ["key", ...figures],
  keyOrder.map((i) => data.keys[i]).map((key) => [key.name + (key.tooShort ? " (too short)" : ""), ...(key.cells ?? [])]),
  (row) => {
    go({ key: data.keys[keyOrder[row]].name });
    bringIntoView("course");
  },
);
