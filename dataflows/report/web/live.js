// Keeps the page of gsr alert current. A report holds all its data, and uses none of this.

const REFRESH_MILLISECONDS = 5000, PATIENCE_MILLISECONDS = 60_000;
const MOST_KEPT_PLOTS = 20;

// Reading a plot's records is costly, so the next reading waits several times as long as it took.
const LEAST_PLOT_AGE = 9000, PAUSE_FACTOR = 5;

const NO_STATE = {
  isLive: true, keys: [], incidents: [], events: [], dots: [], chosen: null, asOf: null, ownLevel: 0,
  levels: [{ total: {}, remarks: [], incidents: [], loose: [], incidentCount: 0, openCount: 0 }],
};

const keptPlots = new Map();

// Behind a proxy the page may have a path, with or without a slash at its end.
async function fetchJson(route, query) {
  const url = `${location.pathname.replace(/\/?$/, "/")}${route}?${new URLSearchParams(query)}`;
  const answer = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
  if (!answer.ok) throw new Error(`status ${answer.status}`);
  return answer.json();
}

// If gsr alert does not answer, the page keeps what it has, and says so.
async function fetchState() {
  try {
    return await fetchJson("state", address());
  } catch {
    return { ...NO_STATE, ...data, problem: "gsr alert does not answer" };
  }
}

// A plot is read again when `subject` has changed, and from time to time while that is not over.
function fetchedPlot(route, query, subject) {
  const name = JSON.stringify([route, query]), kept = keptPlots.get(name);
  const version = JSON.stringify(subject.ended), isOver = subject.ended !== null;
  const isDue = kept?.dueAt < Date.now() && (!isOver || kept.mayRetry || kept.rereads < 2);
  if (kept && (kept.dueAt === Infinity || (kept.version === version && !isDue))) return kept.answer;

  // Just after an end, few records follow it. So it is read twice more.
  const entry = { version, dueAt: Infinity, rereads: kept?.version === version ? kept.rereads + 1 : 0 };
  const askedAt = Date.now();
  entry.answer = fetchJson(route, query)
    .catch(() => ({ notice: "gsr alert does not answer.", mayRetry: true }))
    .then(async (answer) => {
      entry.mayRetry = answer.mayRetry;
      entry.dueAt = Date.now() + Math.max(LEAST_PLOT_AGE, PAUSE_FACTOR * (Date.now() - askedAt));
      return answer.mayRetry ? { ...(await kept?.answer), ...answer } : answer;
    });
  keptPlots.delete(name);
  keptPlots.set(name, entry);
  if (keptPlots.size > MOST_KEPT_PLOTS) keptPlots.delete(keptPlots.keys().next().value);
  return entry.answer;
}

const fetchedRecords = (event) => fetchedPlot("records", { event: event.id }, event.period);

function showStatus() {
  const asOf = data.asOf && whenOf(data.asOf.replace(/\.\d+/, ""));
  const { problem } = data;
  const known = asOf ? `This is how things stood at ${asOf}.` : "Incidents may be missing.";
  write("status", problem ? `${problem}. ${known}` : `As of ${asOf}. It refreshes itself.`);
  byId("status").className = problem ? "trouble" : "quiet";
}

function keepCurrent() {
  const refresh = () => !document.hidden && !isFetchingState && render();
  setInterval(refresh, REFRESH_MILLISECONDS);
  document.addEventListener("visibilitychange", refresh);
}
