// All keys' events over time, and the slider that says what each severity would leave.

const ROW_PIXELS = 14, CAPTION_PIXELS = 70;
const STOPS = [0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50, 100, 200, 500, 1e3, 1e4, 1e5];
const highest = data.severities[0] ?? 0;
const stops = [...new Set([...STOPS.filter((stop) => stop <= highest), data.minSeverity, Math.floor(10 * highest) / 10])]
  .sort((a, b) => a - b);
const byShortId = new Map(data.events.map((event) => [event.id.slice(0, 12), event]));

// The largest incidents get a caption, as far as there is room.
function captionsOf(wide, place) {
  const room = (CAPTION_PIXELS * (data.span[1] - data.span[0])) / Math.max(byId("rows").clientWidth - 150, 100);
  const placed = [];
  for (const incident of wide.toSorted((a, b) => b.keys - a.keys)) {
    if (placed.every((other) => Math.abs(other.at - incident.at) > room)) placed.push(incident);
  }
  return placed.map(({ at, keys }) => ({
    text: `${keys} keys`, x: place(at), y: 1, yref: "paper", yanchor: "bottom", yshift: 16, showarrow: false,
  }));
}

function drawTimeline() {
  const place = data.hasTimes ? asDate : (index) => index;
  const rows = [...new Set(data.dots.map((dot) => dot[1]))].sort((a, b) => a - b);
  const rowOf = new Map(rows.map((key, row) => [key, row]));
  const dots = data.dots.filter(([, , severity]) => severity === null || severity >= view.least).reverse();
  const names = toldApart(rows.map((key) => data.keys[key].name), innerWidth < 700 ? 14 : 28);
  const weight = ([, , severity]) => Math.log10(Math.max(severity ?? 10, 1));
  const margin = (data.span[1] - data.span[0]) / 100 || 1;
  const wide = data.incidents.filter(({ keys, id }) => keys > 1 && groups.get(id).items.some(isShown))
    .map(({ began, keys }) => ({ at: typeof began === "string" ? Date.parse(began) : began, keys }));
  const trace = {
    x: dots.map((dot) => place(dot[0])), y: dots.map((dot) => rowOf.get(dot[1])), mode: "markers",
    customdata: dots, cliponaxis: false, hovertemplate: "%{text}<br>%{x}<extra></extra>",
    text: dots.map(([, key, severity]) =>
      `${escaped(data.keys[key].name)}<br>${severity === null ? "silence" : `severity ${rounded(severity, 3)}`}`),
    marker: {
      size: dots.map((dot) => 6 + 3 * Math.min(weight(dot), 2)), symbol: dots.map((dot) => (dot[2] === null ? "x" : "circle")),
      color: dots.map(weight), cmin: 0, cmax: 2, colorscale: [[0, "#7fa8d6"], [0.5, "#e08a00"], [1, "#b01218"]],
      line: { width: dots.map((dot) => (byShortId.get(dot[3]) === view.item ? 2.5 : 0)), color: "#1c2430" },
    },
  };
  // The names stand beside the plot, since Plotly takes half a minute to lay out a thousand labels.
  byId("names").replaceChildren();
  if (hasFleet) names.forEach((name) => add(byId("names"), "div", name));
  return Plotly.react("timeline", [trace], {
    height: 54 + ROW_PIXELS * rows.length, margin: { l: 8, r: 12, t: 44, b: 10 }, font: { size: 11 },
    uirevision: 1, hovermode: "closest", dragmode: dragMode(),
    xaxis: {
      type: data.hasTimes ? "date" : "linear", zeroline: false, side: "top",
      tickformatstops: data.hasTimes ? [{ dtickrange: [null, 59_999], value: "%H:%M:%S" }, { dtickrange: [60_000, DAY - 1], value: "%b %d %H:%M" }, { dtickrange: [DAY, null], value: "%Y-%m-%d" }] : [],
      range: [place(data.span[0] - margin), place(data.span[1] + margin)], tickangle: 0, nticks: innerWidth < 700 ? 3 : 10,
    },
    yaxis: {
      tickvals: rows.map((_, row) => row), showticklabels: false,
      range: [rows.length - 0.5, -0.5], zeroline: false, fixedrange: true,
    },
    shapes: wide.map(({ at }) => shade(place(at - margin / 2), place(at + margin / 2), "#fde9c4")),
    annotations: captionsOf(wide, place),
  }, OPTIONS);
}

function showSeverity() {
  const count = data.severities.filter((severity) => severity >= view.least).length * data.stride + data.silences;
  const rate = data.hasTimes && data.covered
    ? `${rounded((count * DAY) / data.covered, 3)} a day with data`
    : `${rounded((count * 1e5) / Math.max(data.records, 1), 3)} per 100,000 records`;
  const unlisted = view.least < data.minSeverity ? ` (those under ${data.minSeverity} are not listed)` : "";
  byId("severity").value = stops.findLastIndex((stop) => stop <= view.least);
  byId("severity").ariaValueText = String(view.least);
  byId("left").textContent =
    `leaves ${counted(count, "event")}${unlisted}${data.isLive ? "" : `, or ${rate}${hasFleet ? " over all keys" : ""}`}:`;
  byId("flag").textContent = `--min-severity ${view.least}`;
  byId("copied").textContent = "";
}
