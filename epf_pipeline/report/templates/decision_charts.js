function drawDispatch() {
  const { dispatch } = data;
  if (!dispatch?.label) return;
  const positions = dispatch.label.map((_, at) => at);
  const every = Math.max(1, Math.round(positions.length / 24)) * (narrow() ? 6 : 3);
  const ticks = positions.filter((at) => at % every === 0);
  const trades = (name, side, color) => ({
    name, type: "bar", yaxis: "y2", hoverinfo: "skip", marker: { color }, width: 0.9,
    x: positions.map((at) => at + 0.5), y: dispatch.mw.map((mw) => (mw * side > 0 ? mw : null)),
  });
  const pane = (text, domain) => ({ title: { text, standoff: 8 }, domain, gridcolor: tone("line"), zerolinecolor: tone("muted"), fixedrange: true });
  draw("dispatch-chart", [
    steps("Forecast", dispatch.price, tone("accent")),
    trades("Buys", -1, tone("buy")),
    trades("Sells", 1, tone("sell")),
    {
      ...line("State of charge", [...positions, positions.length], [0, ...dispatch.charge_mwh], tone("ink"), { width: 1.5 }),
      yaxis: "y3", fill: "tozeroy", fillcolor: faded(tone("muted"), 0.15), hoverinfo: "skip",
    },
    hover(dispatch.price, positions.map((at) => [
      `<b>${dispatch.label[at]}</b>`, ...fact("Forecast", dispatch.price[at]), ...fact("MW", dispatch.mw[at]),
      ...fact("MWh at its end", dispatch.charge_mwh[at]),
    ].join("<br>"))),
  ], {
    showlegend: true, hovermode: "x", barmode: "overlay", margin: { l: 56, r: 12, t: 10, b: 30 },
    x: { range: [0, positions.length], anchor: "y3", tickvals: ticks, ticktext: ticks.map((at) => dispatch.label[at]) },
    y: { title: unit, domain: [0.6, 1] },
    yaxis2: pane("MW", [0.3, 0.54]),
    yaxis3: { ...pane("MWh", [0, 0.24]), range: [0, 1.05 * dispatch.capacity] },
  });
  draw("profit-chart", [{
    type: "histogram", x: dispatch.profits, histnorm: "percent", nbinsx: 50, marker: { color: faded(tone("accent"), 0.6) },
    hovertemplate: "%{x}: %{y:.1f} %<extra></extra>",
  }], { hovermode: "closest", bargap: 0.08, x: { title: plain(dispatch.currency ?? "") }, y: { title: "% of scenarios" } });
}

drawDispatch();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawDispatch);
