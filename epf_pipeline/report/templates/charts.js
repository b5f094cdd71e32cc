"use strict";

const data = JSON.parse(document.getElementById("chart-data").textContent);
const HOUR = 3600e3;
const LONGEST_HOURLY_VIEW = 100 * 24;
const PALETTE = ["#e8871e", "#12a182", "#b455c8", "#d9486b", "#8a9a1b", "#1ba3c6", "#a9744f", "#7d7fe0"];

const element = (id) => document.getElementById(id);
const tone = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const faded = (hex, alpha) => `rgba(${[1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16))},${alpha})`;
const known = (value) => value !== null && !Number.isNaN(value);
const narrow = () => innerWidth <= 720;
// Plotly reads tags in its labels, and names are the user's text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const unit = plain(data.unit);

// The first method, and one to hold against it.
const yardstick = data.methods.indexOf("naive_week");
const colour = (method) => (!method ? tone("accent") : method === yardstick ? "#a3aebe" : PALETTE[(method - 1) % PALETTE.length]);
const chosen = new Set([0, yardstick > 0 ? yardstick : 1].filter((method) => method < data.methods.length));

function draw(id, traces, { x = {}, y = {}, ...layout }) {
  if (!element(id)) return;
  const axis = (options) => ({
    gridcolor: tone("line"), zerolinecolor: tone("muted"), automargin: true, fixedrange: true,
    ...options, title: { text: options.title, standoff: 8 },
  });
  Plotly.react(id, traces, {
    margin: { l: 44, r: 12, t: 10, b: 30 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: tone("muted") },
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    hovermode: "x unified", dragmode: false, // a finger on a chart scrolls the page
    hoverlabel: { bgcolor: tone("card"), bordercolor: tone("line"), font: { color: tone("ink") }, namelength: -1 },
    showlegend: false, legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    xaxis: axis({ showgrid: false, zeroline: false, ...x }), yaxis: axis({ hoverformat: ".2f", ...y }),
    ...layout,
  }, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
}

function line(name, x, y, color, style = {}) {
  return { name, x, y, mode: "lines", line: { color, width: 2, ...style } };
}

// Closed shapes, one for each stretch that has values, so that no band is drawn across a gap.
function band(name, x, low, high, alpha) {
  const shape = { x: [], y: [] };
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (end < x.length && known(low[end])) end++;
    if (end === start) continue;
    shape.x.push(...x.slice(start, end), ...x.slice(start, end).reverse(), null);
    shape.y.push(...high.slice(start, end), ...low.slice(start, end).reverse(), null);
  }
  return { name, ...shape, mode: "none", fill: "toself", fillcolor: faded(tone("accent"), alpha), hoverinfo: "skip", legendrank: 2000 };
}

// The axis counts real hours since the day began, so that a doubled hour has a place of its own.
function drawDay() {
  const { hours, quarters } = data.day;
  const twice = (values) => values.flatMap((value) => [value, value]);
  const edges = (starts, length) => starts.flatMap((start) => [start, start + length]);
  const positions = hours.label.map((_, hour) => hour);
  const x = edges(positions, 1);
  const steps = (name, values, color, style) => ({ ...line(name, x, twice(values), color, style), hoverinfo: "skip" });
  const has = (name) => hours[name].some(known);

  const traces = [];
  if (has("q05")) {
    traces.push(band("90 % interval", x, twice(hours.q05), twice(hours.q95), 0.12));
    traces.push(band("50 % interval", x, twice(hours.q25), twice(hours.q75), 0.22));
  }
  if (has("day_before")) traces.push(steps("Day before", hours.day_before, tone("muted"), { width: 1, dash: "dot" }));
  if (quarters.forecast.length) {
    const fine = line("Quarter-hours", edges(quarters.position, 0.25), twice(quarters.forecast), tone("accent"), { width: 1 });
    traces.push({ ...fine, hoverinfo: "skip" });
  }
  if (has("actual")) traces.push(steps("Actual", hours.actual, tone("ink"), { width: 1.5 }));
  traces.push({ ...steps("Forecast", hours.forecast, tone("accent"), { width: 3 }), legendrank: 1 });

  const fact = (label, ...values) => (values.every(known) ? [`${label} ${values.map((v) => v.toFixed(2)).join(" to ")}`] : []);
  const text = positions.map((h) => [
    `<b>${hours.label[h]}–${hours.until[h]}</b>`, ...fact("Forecast", hours.forecast[h]),
    ...fact("50 %:", hours.q25[h], hours.q75[h]), ...fact("90 %:", hours.q05[h], hours.q95[h]),
    ...fact("Actual", hours.actual[h]), ...fact("Day before", hours.day_before[h]),
  ].join("<br>"));
  const [low, high] = [Math.min, Math.max].map((pick) => hours.forecast.indexOf(pick(...hours.forecast)));
  traces.push({
    x: positions.map((h) => h + 0.5), y: hours.forecast, text, hoverinfo: "text", mode: "markers", showlegend: false,
    marker: {
      size: 11, opacity: positions.map((h) => +(h === low || h === high)), line: { color: tone("card"), width: 2 },
      color: positions.map((h) => tone(h === low ? "buy" : "sell")),
    },
  });

  const ticks = positions.filter((h) => hours.hour[h] % (narrow() ? 6 : 3) === 0);
  draw("day-chart", traces, {
    showlegend: true, hovermode: "x",
    x: { title: "Time of delivery", range: [0, positions.length], tickvals: ticks, ticktext: ticks.map((h) => hours.label[h]) },
    y: { title: unit },
    shapes: positions.filter((h) => Math.abs(hours.trade[h]) > 1e-6).map((h) => ({
      type: "rect", x0: h + 0.04, x1: h + 0.96, yref: "paper", y0: 0, line: { width: 0 },
      y1: 0.035 * Math.abs(hours.trade[h]) / Math.max(...hours.trade.map(Math.abs)),
      fillcolor: tone(hours.trade[h] < 0 ? "buy" : "sell"),
    })),
  });
}

const unpacked = (text) => text && new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const curves = data.curves && {
  ...Object.fromEntries(["clock", "actual", "low", "high"].map((name) => [name, unpacked(data.curves[name])])),
  forecasts: data.curves.forecasts.map(unpacked),
};
// Positions on the axis of real hours. Only these are drawn, which keeps twelve years quick on a phone.
const view = { start: 0, end: 0 };

function show(end, length) {
  const size = curves.clock.length;
  length = Math.min(Math.max(length, 6), size);
  view.end = Math.min(Math.max(end, length), size);
  view.start = view.end - length;
  drawHistory();
}

function drawHistory() {
  const daily = view.end - view.start > LONGEST_HOURLY_VIEW;
  const groups = [];
  for (let at = view.start; at < view.end; at++) {
    const sameDay = groups.length && Math.floor(curves.clock[at] / 24) === Math.floor(curves.clock[at - 1] / 24);
    if (daily && sameDay) groups.at(-1).push(at);
    else groups.push([at]);
  }
  const x = groups.map(([at]) => new Date(curves.clock[at] * HOUR).toISOString().slice(0, daily ? 10 : 16));
  const means = (values) => groups.map((group) => {
    const present = group.map((at) => values[at]).filter(known);
    return present.length ? present.reduce((a, b) => a + b) / present.length : null;
  });

  const traces = [];
  if (curves.low && chosen.has(0) && !daily) traces.push(band("90 % interval", x, means(curves.low), means(curves.high), 0.13));
  for (const method of [...chosen].sort((a, b) => b - a).filter((method) => curves.forecasts[method])) {
    const style = { width: method || daily ? 1 : 2 };
    traces.push({ ...line(plain(data.methods[method]), x, means(curves.forecasts[method]), colour(method), style), showlegend: false });
  }
  if (curves.actual) traces.push(line("Actual", x, means(curves.actual), tone("ink"), { width: daily ? 1 : 1.5 }));
  element("resolution").textContent = daily ? "Daily means; zoom in for hours" : "Hourly";
  for (const button of element("spans").children) {
    button.setAttribute("aria-pressed", Math.min(24 * button.value, curves.clock.length) === view.end - view.start);
  }
  draw("history-chart", traces, {
    showlegend: true, dragmode: "zoom",
    x: { type: "date", fixedrange: false, range: [x[0], x.at(-1)], hoverformat: daily ? "%a %-d %b %Y" : "%a %-d %b %Y, %H:%M" },
    y: { title: unit },
  });
}

function drawErrors() {
  const traces = (x, rows) => [...chosen].map((method) => ({
    ...line(plain(data.methods[method]), x, rows[method], colour(method)), mode: "lines+markers", marker: { size: 4 },
  }));
  const y = { title: `MAE, ${unit}`, rangemode: "tozero" };
  draw("time-chart", traces(data.time.periods, data.time.mae), { x: { type: "date" }, y, showlegend: true });
  if (!data.profiles) return;
  const hours = [...Array(24).keys()].map((hour) => `${String(hour).padStart(2, "0")}:00`);
  draw("hour-chart", traces(hours, data.profiles.hour), { x: { title: "Hour of delivery", type: "category", dtick: narrow() ? 6 : 3 }, y });
  const bars = traces(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], data.profiles.weekday);
  draw("weekday-chart", bars.map(({ name, x, y, line }) => ({ name, x, y, type: "bar", marker: { color: line.color } })), {
    x: { title: "Day of delivery" }, y,
  });
}

function drawCoverage() {
  const method = data.time.coverage_90.findIndex((row) => row.some(known));
  if (method < 0) return;
  const start = data.time.coverage_90[method].findIndex(known);
  const levels = [[90, tone("accent")], [50, PALETTE[1]]];
  const traces = levels.map(([level, color]) => ({
    ...line(
      `${plain(data.methods[method])}, ${level} %`,
      data.time.periods.slice(start), data.time[`coverage_${level}`][method].slice(start), color,
    ),
    mode: "lines+markers", marker: { size: 4 },
  }));
  draw("coverage-chart", traces, {
    showlegend: true, x: { type: "date" }, y: { title: `Hours inside by ${data.time.step}, %`, range: [0, 104], hoverformat: ".1f" },
    shapes: levels.map(([level, color]) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line: { color, width: 1, dash: "dash" },
    })),
  });
}

function drawMethods() {
  [...element("methods").children].forEach((button, method) => {
    button.setAttribute("aria-pressed", chosen.has(method));
    button.style.setProperty("--colour", colour(method));
  });
  drawHistory();
  drawErrors();
}

function drawAll() {
  drawDay();
  if (!curves) return;
  drawMethods();
  drawCoverage();
}

function listen() {
  [...element("methods").children].forEach((button, method) => button.addEventListener("click", () => {
    if (!chosen.has(method)) chosen.add(method);
    else if (chosen.size > 1) chosen.delete(method);
    drawMethods();
  }));
  for (const button of element("spans").children) button.onclick = () => show(view.end, 24 * button.value);
  for (const button of element("steps").children) {
    button.onclick = () => show(view.end + button.value * (view.end - view.start), view.end - view.start);
  }
  element("history-chart").on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
    const [start, end] = element("history-chart").layout.xaxis.range.map((time) => {
      const hour = Date.parse(`${time.length > 10 ? time.replace(" ", "T").padEnd(16, ":00") : `${time}T00:00`}Z`) / HOUR;
      return Math.max(0, curves.clock.findLastIndex((clock) => clock <= hour));
    });
    show(end + 1, end + 1 - start);
  });
}

if (curves) {
  // The last week with something to compare, which may lie long before the newest forecast.
  const scored = curves.forecasts[0].findLastIndex((value, at) => known(value) && known(curves.actual?.[at] ?? null)) + 1;
  view.end = curves.clock.length - scored <= 72 ? curves.clock.length : scored;
  view.start = Math.max(0, view.end - 24 * 7);
}
drawAll();
if (curves) listen();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
