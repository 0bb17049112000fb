// Unpacks a course or a close-up, and draws its channels as strips of lines.

const BEGAN = { color: "#e08a00", width: 1.4, dash: "dash" };
const SEEN = { color: "#d62728", width: 1.2 };
const LABEL = { color: "#12843b", width: 1.5, dash: "dot" };
const OPTIONS = { responsive: true, displaylogo: false, showSendToCloud: false };
const NAMED_OUTLIERS = 3;

// On a touch screen a swipe must scroll the page. The buttons above a plot still zoom.
const dragMode = () => (matchMedia("(pointer: coarse), (max-width: 700px)").matches ? false : "zoom");
const axisTitle = (hasTimes) => ({ text: hasTimes ? "time (UTC)" : "record", standoff: 4 });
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
    names, lows, width: packed.width ?? 1,
    highs: packed.high ? channels(await unpacked(packed.high)) : lows,
    records: packed.steps ? summed(await unpacked(packed.steps), packed.first) : lows[0].map((_, i) => packed.first + i),
    times: packed.times && summed(await unpacked(packed.times, Float64Array), 0),
    score: packed.score && Array.from(await unpacked(packed.score)),
  };
}

function partOf(series, from, to, channels) {
  const cut = (values) => values && values.slice(Math.max(from, 0), to);
  const pick = (all) => channels.map((c) => cut(all[c]));
  return {
    width: series.width, names: channels.map((c) => series.names[c]),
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

// The points after which no record came for a long while.
function gapsOf({ times, width }) {
  const steps = times?.slice(1).map((time, i) => time - times[i]) ?? [];
  const usual = quantile(sorted(steps.filter(Boolean)), 0.5);
  return new Set(steps.flatMap((step, i) => (step > usual * Math.max(2, 5 / width) ? [i] : [])));
}

// A line is broken wherever a value is missing or time has a gap. A value alone gets a dot.
function lineOf(series, lows, highs = lows) {
  const x = [], y = [], gaps = gapsOf(series);
  lows.forEach((low, i) => {
    const values = Object.is(low, highs[i]) ? [low] : [low, highs[i]];
    for (const value of gaps.has(i) ? [...values, NaN] : values) {
      x.push(xOf(series, i));
      y.push(Number.isFinite(value) ? value : null);
    }
  });
  const size = y.map((value, i) => (value !== null && (y[i - 1] ?? null) === null && (y[i + 1] ?? null) === null ? 4 : 0));
  const dots = size.includes(4) ? { mode: "lines+markers", marker: { size, opacity: 1, line: { width: 0 } } } : {};
  return {
    x, y, mode: "lines", ...dots, line: { width: 1, color: "#2563a8" },
    hovertemplate: `${series.times ? "" : "record "}%{x}<br>value %{y:,.7~g}<extra></extra>`,
  };
}

// The range of nearly all values and of those that must be seen, if a few others lie far outside it.
function rangeOf(values, needed) {
  const ranked = sorted(values), spared = Math.max(2, Math.floor(ranked.length / 200));
  if (ranked.length < 20) return undefined;
  const kept = sorted([ranked[spared], ranked.at(-1 - spared), ...needed]);
  const [low, high] = [kept[0], kept.at(-1)], room = high - low;
  if (!room || (ranked[0] >= low - 3 * room && ranked.at(-1) <= high + 3 * room)) return undefined;
  return [Math.max(ranked[0], low - room) - room / 8, Math.min(ranked.at(-1), high + room) + room / 8];
}

// Each value beyond the range is marked at its edge, and the furthest have their values beside them.
function offScale(line, [low, high]) {
  const beyond = (i) => Math.max(line.y[i] - high, low - line.y[i]);
  const points = line.y.flatMap((value, i) => (value !== null && beyond(i) > 0 ? [i] : []));
  const named = [];
  for (const i of points.toSorted((a, b) => beyond(b) - beyond(a))) {
    if (named.length < NAMED_OUTLIERS && named.every((j) => Math.abs(i - j) > line.y.length / 5)) named.push(i);
  }
  return {
    x: points.map((i) => line.x[i]), y: points.map((i) => (line.y[i] > high ? high : low)),
    customdata: points.map((i) => line.y[i]), mode: "markers+text", cliponaxis: false, name: "off the scale",
    text: points.map((i) => (named.includes(i) ? rounded(line.y[i]) : "")), textfont: { color: "#b01218" },
    textposition: points.map((i) => (i > line.y.length / 2 ? "middle left" : "middle right")),
    marker: { color: "#b01218", size: 8, symbol: points.map((i) => (line.y[i] > high ? "triangle-up" : "triangle-down")) },
    hovertemplate: "%{x}<br>off the scale: %{customdata:,.7~g}<extra></extra>",
  };
}

// One strip for each channel, from the top down to `bottom`, with its name above it.
function addStrips(series, bottom, firstAxis, layout, neededOf = () => []) {
  const height = (1 - bottom) / (series.names.length - (bottom ? 0 : 0.24)); // The last needs no gap below.
  return toldApart(series.names, innerWidth < 700 ? 44 : 90).flatMap((name, c) => {
    const top = 1 - c * height, axis = c + firstAxis > 1 ? c + firstAxis : "";
    const line = lineOf(series, series.lows[c], series.highs[c]);
    const range = rangeOf(line.y.map((value) => value ?? NaN), neededOf(c));
    layout[`yaxis${axis}`] = { domain: [Math.max(top - height * 0.76, 0), top], nticks: 4, zeroline: false, automargin: true, range };
    layout.xaxis.anchor = bottom ? "y" : `y${axis}`;
    layout.annotations.push({
      text: escaped(name), xref: "paper", yref: "paper", x: 0, y: top,
      xanchor: "left", yanchor: "bottom", yshift: -2, showarrow: false,
    });
    return [line, ...(range ? [offScale(line, range)] : [])].map((trace) => ({ ...trace, yaxis: `y${axis}`, showlegend: false }));
  });
}

const upright = (from, to, look) => ({ xref: "x", yref: "paper", x0: from, x1: to, y0: 0, y1: 1, ...look });
const markAt = (at, line) => upright(at, at, { type: "line", line });
const shade = (from, to, fillcolor, look) =>
  upright(from, to, { type: "rect", layer: "below", line: { width: 0 }, fillcolor, ...look });

// Labels are shaded where they mark stretches, and are lines otherwise.
function labelShapes(key, series) {
  const [first, last] = [series.records[0], series.records.at(-1) + series.width - 1];
  const place = (record) => placeOn(series, Math.min(Math.max(record, first), last));
  const look = { layer: "above", line: { width: 1, color: "rgba(18, 132, 59, 0.3)" }, name: "label" };
  return [
    ...(key.labels ?? []).filter((at) => first <= at && at <= last).map((at) => markAt(place(at), LABEL)),
    ...(key.stretches ?? []).filter(([from, to]) => from <= last && to > first)
      .map(([from, to]) => shade(place(from), place(to - 1), "rgba(18, 132, 59, 0.2)", look)),
  ];
}
