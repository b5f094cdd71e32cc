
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
  // An ensemble's members begin months before it, which would leave half of the chart empty.
  const start = Math.max(0, data.time.periods.findIndex((_, at) => [...chosen].some((method) => known(data.time.mae[method][at]))));
  draw("time-chart", traces(data.time.periods.slice(start), data.time.mae.map((row) => row.slice(start))), { x: { type: "date" }, y, showlegend: true });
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

function drawLeads() {
  if (!data.leads) return;
  const traces = [...chosen].map((method) => ({
    ...line(plain(data.methods[method]), data.leads[method].map(([days]) => days), data.leads[method].map(([, mae]) => mae), colour(method)),
    mode: "lines+markers",
  }));
  draw("lead-chart", traces, { showlegend: true, x: { title: "Days ahead", dtick: 1 }, y: { title: `MAE, ${unit}`, rangemode: "tozero" } });
}

function drawCalibration() {
  if (!data.negative) return;
  const percents = (name) => data.negative.map((row) => 100 * row[name]);
  draw("negative-chart", [
    { ...line("Diagonal", [0, 100], [0, 100], tone("muted"), { width: 1, dash: "dash" }), hoverinfo: "skip" },
    { ...line("Came true, %", percents("expected"), percents("observed"), tone("accent")), mode: "lines+markers" },
  ], { x: { title: "Chance given, %", range: [-3, 103], hoverformat: ".1f" }, y: { title: "Came true, %", range: [-3, 103] } });
}

function drawMethods() {
  [...element("methods").children].forEach((button, method) => {
    button.setAttribute("aria-pressed", chosen.has(method));
    button.style.setProperty("--colour", colour(method));
  });
  drawHistory();
  drawErrors();
  drawLeads();
}

function drawAll() {
  drawWeek();
  drawDay();
  if (!curves) return;
  drawMethods();
  drawCoverage();
  drawCalibration();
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
