// What is marked and shaded on the plots. page.css has the same colours for the legends.

const BEGAN = { color: "#e08a00", width: 1.4, dash: "dash" };
const SEEN = { color: "#d62728", width: 1.2 };
const LABEL = { color: "#12843b", width: 1.5, dash: "dot" };
const BASELINE = { color: "#0b6b70", width: 1.2, dash: "dash" };
const EXPECTED = { color: "#8a4bd0", width: 2 };
const OFF_FILL = "rgba(214, 39, 40, 0.13)", BAND_FILL = "rgba(11, 150, 160, 0.13)", UNREAD_FILL = "#e3e6ea";

// Why an alarm was not reported: the detector's filters, and two settings.
const REASONS = {
  veto: "earlier records of this key had moves as large",
  return: "a move back towards a baseline, or the end of a burst",
  ongoing: "its channels were off already",
  routine: "a move of one size that keeps a schedule",
  predicted: "the calendar predicted it",
  faint: "too slight for a key with such wild noise",
  gaps: "many values had just gone missing or come back",
  session: "a few sessions or retries of like records",
  skew: "a few large values of a skewed channel, which came together by chance",
  shock: "a single jolt that died away",
  "--min-severity": "an event under the least severity",
  "--skip-routine": "an event at a level that the key had often been at",
};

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

const unreadShapes = (unread) => unread.map(([from, to]) => shade(asDate(from), asDate(to), UNREAD_FILL, { name: "unread" }));

// A period that still lasts is shaded up to `plotEnd`.
function offShape(period, series, plotEnd, look) {
  const end = period.ended ? placeAt(series, period.ended) : plotEnd;
  return shade(placeAt(series, period.began), end, OFF_FILL, { name: "off", ...look });
}

// What was normal for a channel before it went off, across the strip with this axis.
function normalShapes({ baseline, band }, yref) {
  const across = { xref: "paper", x0: 0, x1: 1, yref };
  const shapes = [];
  if (band) shapes.push({ ...across, name: "band", type: "rect", y0: band[0], y1: band[1], fillcolor: BAND_FILL, layer: "below", line: { width: 0 } });
  if (baseline !== null) shapes.push({ ...across, name: "baseline", type: "line", y0: baseline, y1: baseline, line: BASELINE });
  return shapes;
}

// The key's alarms that were not written at the chosen level, each with its row, reason and channel.
function unreportedOf(key) {
  const leftOut = (key.marks ?? []).filter(([, , reach, reason]) => reason && !isReached(reach));
  return [
    ...(key.suppressed ?? []).map(([row, reason, channel]) => ({ row, reason, channel })),
    ...leftOut.map(([, row, , reason]) => ({ row, reason, channel: null })),
  ];
}

function byReason(alarms) {
  const reasons = [...new Set(alarms.map(({ reason }) => reason))].sort();
  return reasons.map((reason) => [reason, alarms.filter((alarm) => alarm.reason === reason)]);
}

const explained = (reason, count) => `${count.toLocaleString("en")} by ${reason} (${REASONS[reason] ?? "see the manual"})`;
