// Unpacks the records of a plot, and draws their channels as strips of lines.

const BLUE = "37, 99, 168", GREY = "120, 131, 148";
const OPTIONS = { responsive: true, displaylogo: false, showSendToCloud: false };
const NAMED_OUTLIERS = 3;

// On a touch screen a swipe must scroll the page. The buttons above a plot still zoom.
const dragMode = () => (isPhone() || matchMedia("(pointer: coarse)").matches ? false : "zoom");
const axisTitle = (hasTimes) => ({ text: hasTimes ? "time (UTC)" : "record", standoff: 10 });
const BOTTOM_MARGIN = 58; // A date takes two lines, and the axis has a title.
const sorted = (values) => Float64Array.from(values).filter(Number.isFinite).sort();
const quantile = (ranked, share) => ranked[Math.round(share * (ranked.length - 1))];

async function unpacked(text, Type = Float32Array) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Type(await new Response(stream).arrayBuffer());
}

// A series has points. Each has the index of its first record, perhaps a time, and per channel its
// lowest and highest value, which are the same where a point is one record.
async function seriesOf(packed, names = packed.names) {
  const low = await unpacked(packed.low), length = low.length / names.length;
  const channels = (values) =>
    packed.levels.map((level, c) => Array.from(values.subarray(c * length, (c + 1) * length), (x) => x + level));
  const summed = (steps, total) => Array.from(steps, (step) => (total += step));
  const lows = channels(low);
  return {
    names, lows, width: packed.width, unread: packed.unread ?? [],
    highs: packed.high ? channels(await unpacked(packed.high)) : lows,
    records: summed(await unpacked(packed.steps), packed.first),
    times: packed.times && summed(await unpacked(packed.times, Float64Array), 0),
    score: packed.score && Array.from(await unpacked(packed.score)),
  };
}

function partOf(series, from, to, channels) {
  const cut = (values) => values && values.slice(Math.max(from, 0), to);
  const pick = (all) => channels.map((c) => cut(all[c]));
  return {
    width: series.width, unread: series.unread, names: channels.map((c) => series.names[c]),
    lows: pick(series.lows), highs: pick(series.highs), records: cut(series.records), times: cut(series.times),
  };
}

const pointOf = (series, record) => Math.max(series.records.findLastIndex((first) => first <= record), 0);
const xOf = (series, i) => (series.times ? asDate(series.times[i]) : series.records[i]);

// A record's place on the axis. Within a point that stands for several, it is an estimate.
function placeOn(series, record) {
  if (!series.times) return record;
  const { times, records } = series, i = pointOf(series, record), next = Math.min(i + 1, times.length - 1);
  const share = Math.min(Math.max((record - records[i]) / (records[next] - records[i] || 1), 0), 1);
  return asDate(times[i] + share * (times[next] - times[i]));
}

// An event's place has its own time, which also holds where no record is drawn.
const placeAt = (series, [record, time]) => (series.times && time ? asDate(Date.parse(time)) : placeOn(series, record));

// The points after which no record came for a long while, or none was read.
function gapsOf({ times, records, unread }) {
  if (!times) return new Set();
  const widths = records.slice(1).map((record, i) => record - records[i]);
  const paces = widths.map((width, i) => (times[i + 1] - times[i]) / width);
  const usual = quantile(sorted(paces.filter(Boolean)), 0.5);
  const isGap = (i) =>
    paces[i] > usual * Math.max(2, 5 / widths[i]) || unread.some(([from, to]) => times[i] <= from && to <= times[i + 1]);
  return new Set(paces.map((_, i) => i).filter(isGap));
}

// The unbroken runs of points. A run ends wherever a value is missing or time has a gap.
function runsOf(series, values) {
  const gaps = gapsOf(series), runs = [[]];
  values.forEach((value, i) => {
    if (Number.isFinite(value)) runs.at(-1).push(i);
    if (!Number.isFinite(value) || gaps.has(i)) runs.push([]);
  });
  return runs.filter((run) => run.length);
}

// A channel as a line. Where points stand for several records, it is the area between their
// lowest and highest values: a line through both would be a sawtooth.
function lineOf(series, lows, highs = lows, rgb = BLUE) {
  const isArea = lows.some((low, i) => !Object.is(low, highs[i]));
  const x = [], y = [], size = [];
  const addPoint = (i, value, isAlone) => {
    x.push(xOf(series, i));
    y.push(value);
    size.push(isAlone ? 4 : 0);
  };
  for (const run of runsOf(series, lows)) {
    if (x.length) addPoint(run[0], null, false);
    run.forEach((i) => addPoint(i, highs[i], run.length === 1));
    if (isArea) run.toReversed().forEach((i) => addPoint(i, lows[i], run.length === 1));
  }
  const area = isArea ? { fill: "toself", fillcolor: `rgba(${rgb}, 0.35)`, hoveron: "points" } : {};
  const dots = size.includes(4) ? { mode: "lines+markers", marker: { size, opacity: 1, line: { width: 0 } } } : {};
  return {
    x, y, mode: "lines", ...area, ...dots, line: { width: isArea ? 0.6 : 1, color: `rgb(${rgb})` },
    hovertemplate: `${series.times ? "%{x} UTC" : "record %{x}"}<br>value %{y:,.7~g}<extra></extra>`,
  };
}

// The range of all values and of those that must be seen. A few that lie far outside the rest are left off it.
function rangeOf(values, needed) {
  const ranked = sorted([...values, ...needed].filter((value) => value !== null));
  if (!ranked.length) return undefined;
  const spared = ranked.length < 20 ? 0 : Math.max(2, Math.floor(ranked.length / 200));
  const kept = sorted([ranked[spared], ranked.at(-1 - spared), ...needed.filter((value) => value !== null)]);
  let [low, high] = [ranked[0], ranked.at(-1)];
  const room = kept.at(-1) - kept[0];
  if (room && (low < kept[0] - 3 * room || high > kept.at(-1) + 3 * room)) {
    [low, high] = [Math.max(low, kept[0] - room), Math.min(high, kept.at(-1) + room)];
  }
  const margin = (high - low) / 12 || Math.abs(high) / 10 || 1;
  return [low - margin, high + margin];
}

// Each value beyond the range is marked at its edge, and the furthest have their values beside them.
function offScale(line, [low, high]) {
  const beyond = (i) => Math.max(line.y[i] - high, low - line.y[i]);
  const points = line.y.flatMap((value, i) => (value !== null && beyond(i) > 0 ? [i] : []));
  if (!points.length) return [];
  const along = line.x.map((x) => (typeof x === "string" ? Date.parse(`${x}Z`) : x));
  const ranked = sorted(along);
  const shareAcross = (i) => (along[i] - ranked[0]) / (ranked.at(-1) - ranked[0] || 1);
  const named = [];
  for (const i of points.toSorted((a, b) => beyond(b) - beyond(a))) {
    const hasRoom = named.every((j) => Math.abs(shareAcross(i) - shareAcross(j)) > 0.2);
    if (named.length < NAMED_OUTLIERS && hasRoom) named.push(i);
  }
  return [{
    x: points.map((i) => line.x[i]), y: points.map((i) => (line.y[i] > high ? high : low)),
    customdata: points.map((i) => line.y[i]), mode: "markers+text", cliponaxis: false, name: "off the scale",
    text: points.map((i) => (named.includes(i) ? rounded(line.y[i]) : "")), textfont: { color: "#b01218" },
    textposition: points.map((i) => (shareAcross(i) > 0.5 ? "middle left" : "middle right")),
    marker: { color: "#b01218", size: 8, symbol: points.map((i) => (line.y[i] > high ? "triangle-up" : "triangle-down")) },
    hovertemplate: "%{x}<br>off the scale: %{customdata:,.7~g}<extra></extra>",
  }];
}

// Plotly numbers its axes y, y2, y3 and so on.
const axisSuffix = (number) => (number > 1 ? number : "");

// One strip for each channel, from the top down to `bottom`, with its name above it.
function addStrips(series, bottom, firstAxis, layout, neededOf = () => []) {
  const height = (1 - bottom) / (series.names.length - (bottom ? 0 : 0.24)); // The last needs no gap below.
  return toldApart(series.names, isPhone() ? 44 : 90).flatMap((name, c) => {
    const top = 1 - c * height, axis = axisSuffix(c + firstAxis);
    const line = lineOf(series, series.lows[c], series.highs[c]);
    const range = rangeOf(line.y, neededOf(c));
    layout[`yaxis${axis}`] = { domain: [Math.max(top - height * 0.76, 0), top], nticks: 4, zeroline: false, automargin: true, range };
    layout.xaxis.anchor = bottom ? "y" : `y${axis}`;
    layout.annotations.push({
      text: escaped(name), xref: "paper", yref: "paper", x: 0, y: top,
      xanchor: "left", yanchor: "bottom", yshift: -2, showarrow: false,
    });
    return [line, ...(range ? offScale(line, range) : [])].map((trace) => ({ ...trace, yaxis: `y${axis}`, showlegend: false }));
  });
}
