// Tie the controls, the map and the chosen place together. Every sentence comes from words.py.

async function explore() {
  const part = (id) => document.getElementById(id), study = JSON.parse(part("study").textContent);
  const { names, sentences } = JSON.parse(new TextDecoder().decode(await inflated(study.text)));
  const columns = new Map();
  for (const [name, packed] of study.columns) columns.set(name, await numbersOf(packed));
  const places = await placesOf(study.map, names);
  let chosen = study.chosen, map = null;

  const choices = { measure: study.measures.map((m) => m.title), source: study.sources, scenario: study.scenarios };
  for (const [id, texts] of Object.entries(choices)) {
    part(id).append(...texts.map((text) => element("option", {}, text)));
    part(id).parentElement.hidden = texts.length < 2;
    part(id).addEventListener("change", show);
  }
  part("source").selectedIndex = study.source;
  let measure, source, scenario;
  const rowOf = (n, j = source) => (scenario * study.sources.length + j) * study.size + n;
  const valuesOf = (n, j, { name } = measure) =>
    ["", "_lower", "_upper"].map((end) => columns.get(name + end)?.[rowOf(n, j)] ?? NaN);
  const headline = [study.measures[0], study.measures.findLast((m) => m.name.endsWith("intensity_change"))];

  function look(n) {
    const [estimate, lower, upper] = valuesOf(n), none = measure.noChange;
    return [colourOf(estimate, measure), none !== null && lower <= none && none <= upper];
  }

  function point(n) {
    part("readout").textContent = n < 0
      ? "Point at a place for its numbers. Choose one for its finding, or use the arrow keys."
      : [places.name(n), ...[...new Set([measure, ...headline])].map(
        (one) => `${one.title}: ${withInterval(valuesOf(n, source, one))}`,
      )].join(". ");
  }

  function choose(n, message = "") {
    part("message").textContent = message;
    if (n < 0) return;
    chosen = n;
    part("name").textContent = [places.name(n), study.scenarios[scenario], study.sources[source]].filter(Boolean).join(": ");
    part("sentence").textContent = sentences[rowOf(n)];
    const rows = study.sources.map((name, j) => ({ name, values: valuesOf(n, j), isGroup: study.groups[j], isChosen: j === source }));
    const ordered = [...rows.filter((row) => row.isGroup).reverse(), ...rows.filter((row) => !row.isGroup)];
    drawForest(part("forest"), ordered, measure, study.level);
    map?.mark(n);
  }

  function show() {
    measure = study.measures[part("measure").selectedIndex];
    [source, scenario] = [part("source").selectedIndex, part("scenario").selectedIndex];
    drawLegend(part("legend"), measure, measure.noChange !== null && columns.has(`${measure.name}_lower`));
    map?.redraw();
    point(-1);
    choose(chosen);
  }

  function go(text) {
    const position = study.map && parsedPosition(text.toLowerCase());
    if (!position) {
      const n = text ? places.named(text) : -1;
      return choose(n, n < 0 ? `No such place. Give a ${part("where").placeholder}.` : "");
    }
    const inside = places.at(...position), nearest = places.nearest(...position);
    if (inside >= 0 || nearest < 0) return choose(inside);
    const away = `${figures(places.kilometres(nearest, ...position), 2)} km away`;
    if (study.map.kind === "points") return choose(nearest, `The nearest place is ${away}.`);
    return choose(-1, `That is outside the study. Its nearest place is ${places.name(nearest)}, ${away}.`);
  }

  function download() {
    const about = [...(names ? ["place"] : []), ...(study.map ? ["lat", "lon"] : []), "source", "scenario"];
    const lines = [[...about, ...columns.keys()].join()];
    for (let n = 0; n < study.size; n++) {
      const [lon, lat] = study.map ? places.centre(n) : [];
      const position = study.map ? [lat, wrapped(lon)].map((angle) => (Number.isNaN(angle) ? "" : +angle.toFixed(3))) : [];
      const values = [...columns].map(([name, all]) => (name === "status" ? study.statuses[all[rowOf(n)]] : all[rowOf(n)]));
      const rest = [study.sources[source], study.scenarios[scenario], ...values].map(csvCell);
      lines.push([...(names ? [csvCell(names[n])] : []), ...position, ...rest].join());
    }
    const href = URL.createObjectURL(new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" }));
    element("a", { href, download: "attribution.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  part("where").placeholder = [names && "name", study.map && "lat, lon"].filter(Boolean).join(" or ");
  part("names").append(...(names ?? []).slice(0, 2000).map((value) => element("option", { value })));
  part("go").addEventListener("submit", (event) => { event.preventDefault(); go(part("where").value.trim()); });
  part("download").addEventListener("click", download);
  part("map").addEventListener("keydown", (event) => {
    const step = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    const zoom = { "+": 1, "=": 1, "-": -1 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(step || zoom)) return;
    event.preventDefault();
    if (step) choose(places.next(chosen, ...step));
    else map.zoom(zoom);
  });
  addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((one) => (one.open = true)));

  part("chart").hidden = !study.map;
  part("explorer").hidden = false;
  show();
  if (study.map) {
    part("fixed").open = false;
    map = await mapOf(part("map"), study.map, places, look, point, choose);
    map.mark(chosen);
  }
  part("explorer").dataset.ready = true;
}

// An older browser keeps the fixed maps.
if (window.DecompressionStream) explore();
