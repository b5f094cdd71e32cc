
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
    remember();
  }));
  listenToHistory();
}

const askedForAnotherDay = curves && recall();
drawAll();
if (curves) listen();
if (askedForAnotherDay) element("no-such-day").hidden = false;
setInterval(drawWeek, 30e3);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
