// One place's sources as a table with bars, which a screen reader can read too.

// Every estimate and no change. Bounds far beyond them would squeeze all else, and run off.
function axisOf(rows, measure) {
  const scale = measure.logarithmic ? Math.log10 : Number;
  const known = (values) => [...values, measure.noChange ?? NaN].map(scale).filter(Number.isFinite);
  const core = known(rows.map((row) => row.values[0])), every = known(rows.flatMap((row) => row.values));
  if (!every.length) every.push(0);
  let [low, high] = [Math.min(...every), Math.max(...every)];
  if (measure.logarithmic && core.length) {
    [low, high] = [Math.max(low, Math.min(...core) - 2), Math.min(high, Math.max(...core) + 2)];
  }
  const margin = 0.06 * (high - low) || 0.5;
  [low, high] = [low - margin, high + margin];
  const rough = (high - low) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  let ticks = [0, 1, 2, 3, 4].map((i) => (Math.ceil(low / step) + i) * step);
  if (measure.logarithmic) ticks = ticks.map((tick) => Number((10 ** tick).toPrecision(step < 0.2 ? 2 : 1)));
  const share = (value) => (scale(value) - low) / (high - low);
  const x = (value) => `${100 * Math.min(Math.max(share(value), 0), 1)}%`;
  return { x, ticks: ticks.filter((tick) => share(tick) <= 1), beyond: (value) => Math.abs(share(value) - 0.5) > 0.5 };
}

function drawForest(table, rows, measure, level) {
  const { x, ticks, beyond } = axisOf(rows, measure), ink = "currentColor";
  function bar([estimate, lower, upper]) {
    const parts = [], none = measure.noChange;
    const arrow = (value) => element("text", { x: x(value), y: "50%", dy: "0.35em", fill: ink, "text-anchor": "middle" }, x(value) === "0%" ? "◂" : "▸");
    if (none !== null) parts.push(element("line", { x1: x(none), x2: x(none), y2: "100%", stroke: "#999" }));
    if (lower <= upper) parts.push(element("line", { x1: x(lower), x2: x(upper), y1: "50%", y2: "50%", stroke: ink, "stroke-width": 2 }));
    if (!Number.isNaN(estimate) && !beyond(estimate)) parts.push(element("circle", { cx: x(estimate), cy: "50%", r: 3.5, fill: ink }));
    return element("svg", { "aria-hidden": true }, ...parts, ...[estimate, lower, upper].filter(beyond).map(arrow));
  }
  const labels = ticks.map((tick) => element("text", { x: x(tick), y: 14, "text-anchor": "middle", "font-size": 10 }, Math.abs(tick) >= 1e4 ? tick.toExponential(0).replace("+", "") : figures(tick)));
  const bounded = rows.some((row) => row.values[1] <= row.values[2]);
  table.replaceChildren(
    element("caption", {}, measure.title + (bounded ? `, with ${level} interval` : "")),
    element("tbody", {}, ...rows.map((row) => element(
      "tr", { class: `${row.isGroup ? "group" : ""} ${row.isChosen ? "chosen" : ""}` },
      element("th", { scope: "row" }, row.name), element("td", {}, bar(row.values)), element("td", {}, withInterval(row.values)),
    ))),
    element("tfoot", {}, element("tr", {}, element("td"), element("td", {}, element("svg", {}, ...labels)), element("td"))),
  );
}
