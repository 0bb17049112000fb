// The records that best show a change of many channels, and where they lie among the others.

function fillExamples(table, event) {
  const hasQuotes = event.examples.some(([, , quote]) => quote !== null);
  const hasTimes = event.examples.some(([, time]) => time !== null);
  const headings = ["example record", ...(hasTimes ? ["time"] : []), ...(hasQuotes ? ["quote"] : [])];
  fillTable(table, headings, event.examples.map(([index, time, quote]) => [
    index.toLocaleString("en"), ...(hasTimes ? [time ? whenOf(time) : ""] : []), ...(hasQuotes ? [quote ?? ""] : []),
  ]));
}

function drawProjection({ before, after, examples }) {
  const cloud = ([x, y, records], name, marker) => ({
    x, y, name, marker, mode: "markers", text: records.map((record) => whenOf(record)), hoverinfo: "text",
  });
  const traces = [
    cloud(before, "before", { color: `rgba(${BLUE}, 0.45)`, size: 5 }),
    cloud(after, "after", { color: BEGAN.color, opacity: 0.7, size: 5 }),
    cloud(examples, "examples", { color: SEEN.color, size: 11, symbol: "circle-open", line: { width: 2 } }),
  ];
  const axis = (text) => ({ title: { text, standoff: 4 }, showticklabels: false, zeroline: false });
  return Plotly.react("projection", traces, {
    height: 320, font: { size: 11 }, margin: { l: 30, r: 12, t: 30, b: 30 }, dragmode: dragMode(),
    legend: { orientation: "h", x: 0, y: 1, yref: "container", yanchor: "top" },
    xaxis: axis("towards the examples"), yaxis: axis("largest other variation"),
  }, OPTIONS);
}
