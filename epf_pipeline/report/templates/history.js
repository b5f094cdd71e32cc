
const unpacked = (text) => text && new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const curves = data.curves && {
  ...Object.fromEntries(["clock", "offset", "actual", "low", "high"].map((name) => [name, unpacked(data.curves[name])])),
  forecasts: data.curves.forecasts.map(unpacked),
};
// Whole delivery days, counted from 1970. Only these are drawn, which keeps twelve years quick on a phone.
const view = { first: 0, days: 7 };
const dayAt = (at) => Math.floor(curves.clock.at(at) / 24);
const isoDay = (day) => new Date(day * 24 * HOUR).toISOString().slice(0, 10);
const dayOf = (text) => Date.parse(text) / (24 * HOUR);
const localTime = (at) => new Date(curves.clock[at] * HOUR + curves.offset[at] * 60e3).toISOString().slice(0, 16);
const isDaily = () => view.days > LONGEST_HOURLY_VIEW;
const mean = (values) => (values.length ? values.reduce((a, b) => a + b) / values.length : null);
const figure = (value) => (known(value) ? value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 }) : "–");
const hoursInView = () => [...curves.clock.keys()].filter((at) => view.first <= dayAt(at) && dayAt(at) < view.first + view.days);
const methodsInView = () => [...chosen].sort((a, b) => a - b).filter((method) => curves.forecasts[method]);

function setView(first, days) {
  view.days = Math.min(Math.max(days, 1), dayAt(-1) - dayAt(0) + 1);
  view.first = Math.min(Math.max(first, dayAt(0)), dayAt(-1) - view.days + 1);
}

function show(first, days) {
  setView(first, days);
  drawHistory();
  remember();
}

// In the address, so that a reload or a link gives the same view.
function remember() {
  const query = new URLSearchParams({ day: isoDay(view.first), days: view.days, methods: JSON.stringify([...chosen].map((method) => data.methods[method])) });
  history.replaceState(null, "", `?${query}#history`);
}

function recall() {
  // By default the last week with something to compare, which may lie long before the newest forecast.
  const scored = curves.forecasts[0]?.findLastIndex((value, at) => known(value) && known(curves.actual?.[at] ?? null)) ?? -1;
  setView((dayAt(-1) - dayAt(scored) <= 3 ? dayAt(-1) : dayAt(scored)) - 6, 7);
  const query = new URLSearchParams(location.search);
  const named = data.methods.flatMap((name, method) => (query.get("methods")?.includes(JSON.stringify(name)) ? [method] : []));
  if (named.length) chosen.clear();
  for (const method of named) chosen.add(method);
  if (isOnThePage(query.get("day"))) setView(dayOf(query.get("day")), parseInt(query.get("days")) || 1);
  return query.has("day") && !isOnThePage(query.get("day"));
}

const isOnThePage = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && dayAt(0) <= dayOf(text) && dayOf(text) <= dayAt(-1);

function drawHistory() {
  const hours = hoursInView();
  const groups = [];
  for (const at of hours) {
    if (isDaily() && groups.length && dayAt(at) === dayAt(at - 1)) groups.at(-1).push(at);
    else groups.push([at]);
  }
  const x = groups.map(([at]) => (isDaily() ? isoDay(dayAt(at)) : localTime(at)));
  const means = (values) => groups.map((group) => mean(group.map((at) => values[at]).filter(known)));

  const traces = [];
  if (curves.low && chosen.has(0) && !isDaily()) traces.push(band("90 % interval", x, means(curves.low), means(curves.high), 0.13));
  for (const method of methodsInView().reverse()) {
    const style = { width: method || isDaily() ? 1 : 2 };
    traces.push({ ...line(plain(data.methods[method]), x, means(curves.forecasts[method]), colour(method), style), showlegend: false });
  }
  if (curves.actual) traces.push(line("Actual", x, means(curves.actual), tone("ink"), { width: isDaily() ? 1 : 1.5 }));
  element("resolution").textContent = isDaily() ? "Daily means; choose a shorter period for hours" : "Hourly";
  for (const button of element("spans").children) {
    button.setAttribute("aria-pressed", Math.min(button.value, dayAt(-1) - dayAt(0) + 1) === view.days);
  }
  // Setting the same value would put the cursor of someone who is typing back to the start.
  if (element("history-day").value !== isoDay(view.first)) element("history-day").value = isoDay(view.first);
  element("no-such-day").hidden = true;
  const zooms = !matchMedia("(any-pointer: coarse)").matches && !narrow(); // a chart that zooms would trap a swipe
  element("zoom-hint").hidden = !zooms;
  draw("history-chart", traces, {
    showlegend: true, dragmode: zooms && "zoom",
    x: { type: "date", fixedrange: !zooms, range: [x[0], x.at(-1)], hoverformat: isDaily() ? "%a %-d %b %Y" : "%a %-d %b %Y, %H:%M" },
    y: { title: unit },
  });
  writeNumbers(hours);
}

function writeNumbers(hours) {
  const methods = methodsInView();
  const actual = (at) => curves.actual?.[at] ?? NaN;
  const error = (method, at) => curves.forecasts[method][at] - actual(at);
  const scored = methods.filter((method) => hours.some((at) => known(error(method, at))));
  const shared = hours.filter((at) => scored.every((method) => known(error(method, at))));
  const maes = scored.map((method) => `${data.methods[method]} ${figure(mean(shared.map((at) => Math.abs(error(method, at)))))}`);
  const span = view.days > 1 ? `from ${isoDay(view.first)} to ${isoDay(view.first + view.days - 1)}` : `on ${isoDay(view.first)}`;
  element("history-errors").textContent = scored.length
    ? `MAE in ${data.unit} ${span}${shared.length < hours.length ? `, on ${shared.length} of the ${hours.length} hours` : ""}: ${maes.join("; ")}`
    : `No hour ${span} has both a forecast and an actual value.`;

  const table = element("history-hours");
  table.hidden = view.days > 1;
  const row = (tag, texts) => {
    const cells = texts.map((textContent, at) => Object.assign(document.createElement(tag), { textContent, className: at ? "" : "text" }));
    const made = document.createElement("tr");
    made.append(...cells);
    return made;
  };
  table.tHead.replaceChildren(row("th", ["From", "Actual", ...methods.flatMap((method) => [data.methods[method], "Error"])]));
  table.tBodies[0].replaceChildren(...(table.hidden ? [] : hours).map((at) => row("td", [
    localTime(at).slice(11), figure(actual(at)), ...methods.flatMap((method) => [figure(curves.forecasts[method][at]), figure(error(method, at))]),
  ])));
  fitTables();
}

function listenToHistory() {
  for (const button of element("spans").children) {
    button.onclick = () => show(button.value > 1 ? view.first + view.days - button.value : view.first, +button.value);
  }
  for (const button of element("steps").children) button.onclick = () => show(view.first + button.value * view.days, view.days);
  const input = Object.assign(element("history-day"), { min: isoDay(dayAt(0)), max: isoDay(dayAt(-1)) });
  element("no-such-day").textContent = `This page has the days from ${input.min} to ${input.max}. Choose one of them.`;
  input.oninput = () => (isOnThePage(input.value) ? show(dayOf(input.value), 1) : (element("no-such-day").hidden = false));
  element("history-chart").on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
    const [first, last] = element("history-chart").layout.xaxis.range.map((time) => dayOf(time.slice(0, 10)));
    show(first, last - first + 1);
  });
}
