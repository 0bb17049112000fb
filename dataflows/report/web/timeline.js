// All keys' events over time, and the slider that chooses a level.

const ROW_PIXELS = 14, DATES_PIXELS = 42, CAPTION_PIXELS = 70;
const SIDE_MARGINS = { l: 8, r: 12 };
const DATE_FORMATS = [
  { dtickrange: [null, 59_999], value: "%H:%M:%S" },
  { dtickrange: [60_000, DAY - 1], value: "%b %d %H:%M" },
  { dtickrange: [DAY, null], value: "%Y-%m-%d" },
];

const onTimeline = (at) => (data.hasTimes ? asDate(at) : at);

// The largest incidents get a caption, as far as there is room.
function captionsOf(wide) {
  const room = (CAPTION_PIXELS * (data.span[1] - data.span[0])) / Math.max(byId("rows").clientWidth - 150, 100);
  const placed = [];
  for (const incident of wide.toSorted((a, b) => b.keyCount - a.keyCount)) {
    if (placed.every((other) => Math.abs(other.at - incident.at) > room)) placed.push(incident);
  }
  return placed.map(({ at, keyCount }) => ({
    text: `${keyCount} keys`, x: onTimeline(at), y: 1, yref: "paper", yanchor: "bottom", yshift: 16, showarrow: false,
  }));
}

function dotsTrace(dots, rowOf) {
  const weight = ({ severity }) => Math.log10(Math.max(severity ?? 10, 1));
  const what = ({ severity }) => (severity === null ? "silence" : `severity ${rounded(severity, 3)}`);
  return {
    x: dots.map(({ at }) => onTimeline(at)), y: dots.map(({ key }) => rowOf.get(key)), mode: "markers",
    customdata: dots, cliponaxis: false, hovertemplate: `%{text}<br>%{x}${data.hasTimes ? " UTC" : ""}<extra></extra>`,
    text: dots.map((dot) => `${escaped(keyName(dot.key))}<br>${what(dot)}`),
    marker: {
      size: dots.map((dot) => 6 + 3 * Math.min(weight(dot), 2)),
      symbol: dots.map(({ severity }) => (severity === null ? "x" : "circle")),
      color: dots.map(weight), cmin: 0, cmax: 2, colorscale: [[0, "#7fa8d6"], [0.5, "#e08a00"], [1, "#b01218"]],
      line: { width: dots.map(({ id }) => (view.item?.id.startsWith(id) ? 2.5 : 0)), color: "#1c2430" },
    },
  };
}

// The dates are a plot of their own, so that they stay in sight while the rows scroll.
async function drawTimeline() {
  const all = data.dots.map(([at, key, severity, id, reach]) => ({ at, key, severity, id, reach }));
  const keys = [...new Set(all.map(({ key }) => key))].sort((a, b) => a - b);
  const rowOf = new Map(keys.map((key, row) => [key, row]));
  const dots = all.filter(({ reach }) => isReached(reach)).reverse(); // The most severe are drawn last.
  const wide = view.groups.filter(({ incident }) => incident?.keyCount > 1)
    .map(({ incident }) => ({ at: numberOf(incident.began), keyCount: incident.keyCount }));

  // The names stand beside the plot, since Plotly takes half a minute to lay out a thousand labels.
  const names = hasFleet() ? toldApart(keys.map(keyName), isPhone() ? 14 : 28) : [];
  refill(byId("names"), names, (column) => names.forEach((name) => add(column, "div", name)));

  const margin = (data.span[1] - data.span[0]) / 100 || 1;
  const xaxis = { type: data.hasTimes ? "date" : "linear", zeroline: false, nticks: isPhone() ? 3 : 10 };
  const range = [onTimeline(data.span[0] - margin), onTimeline(data.span[1] + margin)];
  const isFirst = !byId("timeline").layout;
  await Plotly.react("timeline", [dotsTrace(dots, rowOf)], {
    height: 12 + ROW_PIXELS * keys.length, margin: { ...SIDE_MARGINS, t: 2, b: 10 },
    uirevision: 1, hovermode: "closest", dragmode: dragMode(),
    xaxis: { ...xaxis, range, showticklabels: false },
    yaxis: { tickvals: keys.map((_, row) => row), showticklabels: false, range: [keys.length - 0.5, -0.5], zeroline: false, fixedrange: true },
    shapes: wide.map(({ at }) => shade(onTimeline(at - margin / 2), onTimeline(at + margin / 2), "#fde9c4")),
  }, { ...OPTIONS, displayModeBar: false, doubleClick: "reset" });

  const shownRange = () => [...byId("timeline").layout.xaxis.range];
  await Plotly.react("dates", [], {
    height: DATES_PIXELS, margin: { ...SIDE_MARGINS, t: DATES_PIXELS - 1, b: 0 }, minreducedheight: 2, font: { size: 11 },
    xaxis: { ...xaxis, range: shownRange(), side: "top", tickangle: 0, tickformatstops: data.hasTimes ? DATE_FORMATS : [] },
    yaxis: { visible: false }, annotations: captionsOf(wide),
  }, { responsive: true, staticPlot: true });
  if (!isFirst) return;
  byId("timeline").on("plotly_relayout", () => Plotly.relayout("dates", { "xaxis.range": shownRange() }));
  byId("timeline").on("plotly_click", ({ points }) => chooseDot(points[0].customdata));
}

// A report's dots have only the start of an id, and some are of events that it does not list.
function chooseDot({ id, key }) {
  const event = data.isLive ? { id } : data.events.find((each) => each.id.startsWith(id));
  return event ? chooseItem(event) : go({ key: keyName(key) }, { reveal: "course" });
}

function showSeverity() {
  const { eventCount, incidentCount, least, total } = view.level;
  const rate = data.hasTimes && data.covered
    ? `${rounded((eventCount * DAY) / data.covered, 3)} a day with data`
    : `${rounded((eventCount * 1e5) / Math.max(data.records, 1), 3)} per 100,000 records`;
  byId("severity").value = view.levelNumber;
  byId("severity").ariaValueText = String(least);
  const events = `${counted(eventCount, "event")}, or ${rate}${hasFleet() ? " over all keys" : ""}`;
  const isAllScored = total.events === eventCount.toLocaleString("en");
  write("unscored", isAllScored ? "" : `The figures count ${total.events} of them, and leave out eased, settled and silent ones.`);
  write("left", `leaves ${events}, and ${counted(incidentCount, "incident")}:`);
  write("flag", `--min-severity ${least}`);
}
