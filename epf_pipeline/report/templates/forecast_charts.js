
// The axes count real periods, so that a doubled hour has a place of its own. Each value is drawn as a step.
const twice = (values) => values.flatMap((value) => [value, value]);
const edges = (count) => [...Array(count).keys()].flatMap((start) => [start, start + 1]);
const steps = (name, values, color, style) => ({ ...line(name, edges(values.length), twice(values), color, style), hoverinfo: "skip" });
const fact = (label, ...values) => (values.every(known) ? [`${label} ${values.map((v) => v.toFixed(2)).join(" to ")}`] : []);

function bands(periods) {
  if (!periods.q05.some(known)) return [];
  const x = edges(periods.q05.length);
  return [
    band("90 % interval", x, twice(periods.q05), twice(periods.q95), 0.12),
    band("50 % interval", x, twice(periods.q25), twice(periods.q75), 0.22),
  ];
}

const facts = (periods, at) => [
  ...fact("Forecast", periods.forecast[at]), ...fact("50 %:", periods.q25[at], periods.q75[at]),
  ...fact("90 %:", periods.q05[at], periods.q95[at]), ...fact("Actual", periods.actual[at]),
];

// Unseen markers, which carry the text that shows under the pointer.
const hover = (y, text) => ({
  x: y.map((_, at) => at + 0.5), y, text, hoverinfo: "text", mode: "markers", marker: { opacity: 0 }, showlegend: false,
});

function drawWeek() {
  const { week } = data;
  if (!week) return;
  const stripe = (x0, x1, fillcolor) => ({ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 }, fillcolor });
  const width = narrow() ? 1.5 : 2;
  const place = (instant) => Math.min(Math.max((instant - week.start) / week.step, 0), week.label.length);
  const best = ["buy", "sell"].flatMap((side) => (bestLeft(side) ? [[side, bestLeft(side).dataset]] : []));
  const present = place(seconds());
  const isInView = 0 < present && present < week.label.length;
  draw("week-chart", [
    ...bands(week),
    { ...steps("Cleared", week.actual, tone("ink"), { width }), legendrank: 1 },
    { ...steps("Forecast", week.forecast, tone("accent"), { width }), legendrank: 2 },
    hover(week.actual.map((value, at) => value ?? week.forecast[at]), week.label.map((label, at) => [`<b>${label}</b>`, ...facts(week, at)].join("<br>"))),
  ], {
    showlegend: true, hovermode: "x", y: { title: plain(data.week_unit) },
    annotations: isInView ? [{ x: present, y: 1, yref: "paper", text: "now", showarrow: false, xanchor: "left", yanchor: "top" }] : [],
    x: {
      range: [0, week.label.length], tickangle: 0, tickvals: week.days.map(({ start, end }) => (start + end) / 2),
      ticktext: week.days.map(({ name }) => (narrow() ? name.replace(" ", "<br>") : name)),
    },
    shapes: [
      ...week.days.filter((_, day) => day % 2).map(({ start, end }) => stripe(start, end, faded(tone("muted"), 0.06))),
      ...best.map(([side, { start, end }]) => stripe(place(start), place(end), faded(tone(side), 0.22))),
      ...(isInView ? [
        { ...stripe(0, present, faded(tone("card"), 0.55)), layer: "above" },
        { type: "line", x0: present, x1: present, yref: "paper", y0: 0, y1: 1, line: { color: tone("muted"), width: 1, dash: "dot" } },
      ] : []),
    ],
  });
}

function drawDay() {
  const { periods, per_hour: perHour } = data.day;
  const positions = periods.label.map((_, at) => at);
  const traces = bands(periods);
  if (periods.day_before.some(known)) traces.push(steps("Day before", periods.day_before, tone("muted"), { width: 1, dash: "dot" }));
  if (periods.actual.some(known)) traces.push(steps("Actual", periods.actual, tone("ink"), { width: 1.5 }));
  traces.push({ ...steps("Forecast", periods.forecast, tone("accent"), { width: perHour > 1 ? 2 : 3 }), legendrank: 1 });
  traces.push(hover(periods.forecast, positions.map((at) => [
    `<b>${periods.label[at]}–${periods.until[at]}</b>`, ...facts(periods, at), ...fact("Day before", periods.day_before[at]),
  ].join("<br>"))));

  const ticks = positions.filter((at) => at % perHour === 0 && parseInt(periods.label[at]) % (narrow() ? 6 : 3) === 0);
  draw("day-chart", traces, {
    showlegend: true, hovermode: "x",
    x: { title: "Time of delivery", range: [0, positions.length], tickvals: ticks, ticktext: ticks.map((at) => periods.label[at]) },
    y: { title: unit },
    shapes: positions.filter((at) => Math.abs(periods.trade[at]) > 1e-6).map((at) => ({
      type: "rect", x0: at + 0.04, x1: at + 0.96, yref: "paper", y0: 0, line: { width: 0 },
      y1: 0.035 * Math.abs(periods.trade[at]) / Math.max(...periods.trade.map(Math.abs)),
      fillcolor: tone(periods.trade[at] < 0 ? "buy" : "sell"),
    })),
  });
}
