"use strict";

const data = JSON.parse(document.getElementById("chart-data").textContent);
const HOUR = 3600e3;
const LONGEST_HOURLY_VIEW = 100; // days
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
const colour = (method) => (!method ? tone("accent") : PALETTE[method === yardstick ? 0 : 1 + ((method - 1) % (PALETTE.length - 1))]);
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
