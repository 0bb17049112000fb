// The chosen event, or a labelled incident that was missed, close up.

const DAY = 86_400_000;
const EXPECTED = { width: 1.6, color: "#8a4bd0", dash: "dot" };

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
  const channels = course.names.map((_, c) => c).sort((a, b) => oddness[b] - oddness[a]).slice(0, 3);
  return partOf(course, start - margin, end + margin, channels);
}

// A drift does not show within a few hundred records, so it is drawn from the key's whole past.
function longView(course, event) {
  const channels = event.channels.slice(0, 3).map(([name]) => course.names.indexOf(name)).filter((c) => c >= 0);
  return channels.length ? partOf(course, 0, Math.ceil(1.1 * pointOf(course, event.seen[0])) + 2, channels) : null;
}

// The same hours a week earlier or, failing that, a day earlier.
function earlier(course, series) {
  const c = course?.names.indexOf(series.names[0]) ?? -1;
  const days = c >= 0 && course.times && series.times && [7, 1].find((n) => series.times[0] - n * DAY >= course.times[0]);
  if (!days) return [];
  const [from, to] = [series.times[0], series.times.at(-1)].map((t) => course.times.findIndex((at) => at >= t - days * DAY));
  const part = partOf(course, from, to + 1, [c]);
  part.times = part.times.map((time) => time + days * DAY);
  const name = days === 7 ? "a week earlier" : "a day earlier";
  return [{ ...lineOf(part, part.lows[0], part.highs[0]), name, line: { width: 1, color: "#9aa5b4" } }];
}

// What goes beside the leading channel, to show what was expected of it.
async function companions(event, series, course) {
  const [, , before, , expected] = event.channels[0];
  const level = (name, y, from) => ({
    x: [from, xOf(series, series.records.length - 1)], y: [y, y], name, mode: "lines", line: EXPECTED, hoverinfo: "y+name",
  });
  if (event.predicted) {
    const values = Array.from(await unpacked(event.predicted), (value) => value + event.levels[0]);
    const fitted = { ...lineOf(series, values), name: "what the others predict, by a fit to the records before", line: EXPECTED };
    if (expected === null || event.kind !== "mean") return [fitted];
    const quoted = level("the prediction that the sentence quotes", expected, placeOn(series, event.began[0]));
    quoted.x[1] = placeOn(series, event.seen[0]);
    return [fitted, { ...quoted, line: { ...EXPECTED, dash: "solid" } }];
  }
  if (event.pattern === "drift") return [level("its old level", before, xOf(series, 0))];
  if (expected === null || event.kind !== "mean") return [];
  const usual = level("expected when it was seen", expected, placeOn(series, event.began[0]));
  return [...(event.pattern === "untimely" ? earlier(course, series) : []), usual];
}

function drawStrips(series, key, [from, to], marks, beside = []) {
  const note = ([record, text, line], i) => ({
    text, x: placeOn(series, record), y: 1, yref: "paper", xanchor: i ? "left" : "right", yanchor: "bottom",
    yshift: 12, showarrow: false, font: { color: line.color },
  });
  const count = series.names.length;
  const layout = {
    height: 90 + (count > 1 ? 80 : 180) * count + 30 * Boolean(beside.length), font: { size: 11 }, dragmode: dragMode(),
    showlegend: beside.length > 0, legend: { orientation: "h", x: 0, y: 1, yref: "container", yanchor: "top" },
    margin: { l: 50, r: 12, t: 34 + 30 * Boolean(beside.length), b: 36 },
    xaxis: { title: axisTitle(series.times), showgrid: false },
    shapes: [...marks.map(([record, , line]) => markAt(placeOn(series, record), line)), ...labelShapes(key, series)],
    annotations: marks.map(note),
  };
  const own = (values) => values.slice(pointOf(series, from), pointOf(series, to) + 1);
  const needed = (c) => [...own(series.lows[c]), ...own(series.highs[c]), ...(c ? [] : beside.flatMap((each) => each.y.filter(Number.isFinite)))];
  return Plotly.newPlot("closeup", [...addStrips(series, 0, 1, layout, needed), ...beside], layout, OPTIONS);
}

function drawSpectra(spectra) {
  const traces = spectra.map(([x, y], i) => ({
    x, y, name: i ? "after" : "before", mode: "lines", line: { width: 1.5, color: i ? SEEN.color : "#2563a8" },
  }));
  return Plotly.newPlot("spectrum", traces, {
    height: 200, font: { size: 11 }, margin: { l: 50, r: 12, t: 10, b: 36 }, dragmode: dragMode(),
    xaxis: { type: "log", title: { text: "period, in records", standoff: 4 } }, yaxis: { title: { text: "amplitude" } },
  }, OPTIONS);
}

function describeEvent(event) {
  const delay = event.seen[0] - event.began[0], isSilence = event.kind === "silent";
  byId("when").textContent =
    `Pattern ${event.pattern}, severity ${rounded(event.severity, 3)}` +
    (isSilence ? ". " : " (in multiples of what is usual for these channels). ") +
    `It began at ${placeOf(event.began)} and was seen at ${placeOf(event.seen)}` +
    (isSilence ? "." : `, ${counted(delay, "record")} later.`);
  const measure = event.kind === "mean" ? "mean" : "standard deviation";
  const hasExpected = event.channels.some((channel) => channel[4] !== null);
  fillTable(
    byId("channels"),
    ["channel", `${measure} before`, `${measure} after`, ...(hasExpected ? ["expected"] : []), "share of the evidence"],
    event.channels.map(([name, share, before, after, expected]) => [
      name, rounded(before, 5), rounded(after, 5),
      ...(hasExpected ? [expected === null ? "" : rounded(expected, 5)] : []), `${Math.round(100 * share)}%`,
    ]),
  );
}

// gsr alert reads an event's records only when they are asked for.
async function fetchRecords(event) {
  byId("notice").textContent = "Reading its records from the topic…";
  try {
    const { closeup, course, notice } = await (await fetch(`records?event=${encodeURIComponent(event.id)}`)).json();
    Object.assign(event, closeup, { course, notice });
  } catch {
    event.notice = "gsr alert does not answer. Reload to try again.";
  }
}

async function showItem(item) {
  const key = item && data.keys[item.key];
  ["closeup", "spectrum"].forEach((id) => Plotly.purge(id));
  ["when", "notice", "channels"].forEach((id) => byId(id).replaceChildren());
  byId("summary").textContent = item ? (hasFleet ? `${key.name}: ` : "") + item.summary : "";
  if (!item) return;
  if (!item.stretch) describeEvent(item);
  if (data.isLive && !item.low) await fetchRecords(item);
  const course = await courseOf(item.course ?? key), close = item.low && (await seriesOf(item));
  const series = (item.pattern === "drift" && course && longView(course, item)) || close;
  const beside = series && item.channels.length ? await companions(item, series, course) : [];
  if (view.item !== item) return; // Another was chosen meanwhile.
  byId("notice").textContent = item.notice ?? "";
  if (item.stretch) {
    byId("when").textContent = "These are the channels that strayed furthest in it.";
    await drawStrips(aroundStretch(course, item.stretch), key, [item.stretch[0], item.stretch[1] - 1], []);
  } else if (series) {
    const marks = [[item.began[0], "began", BEGAN], [item.seen[0], "seen", SEEN]];
    await drawStrips(series, key, [item.began[0], item.seen[0]], marks, beside);
    if (item.spectra) await drawSpectra(item.spectra);
  }
}
