// The map and its legend. Leaflet moves it; the places are drawn on canvas tiles.

const NO_ESTIMATE = "#d9d9d9";

function shareOfScale(value, [low, high], logarithmic) {
  const scale = logarithmic ? Math.log : Number;
  return (scale(value) - scale(low)) / (scale(high) - scale(low));
}

function colourOf(value, measure) {
  const share = shareOfScale(value, measure.range, measure.logarithmic), shades = measure.colours;
  if (Number.isNaN(share)) return NO_ESTIMATE;
  if (share < 0 || share > 1) return shades.at(share < 0 ? 0 : -1);
  return shades[1 + Math.round(share * (shades.length - 3))];
}

function hatching(context, ratio) {
  const side = Math.round(8 * ratio), tile = element("canvas", { width: side, height: side });
  const pen = Object.assign(tile.getContext("2d"), { strokeStyle: "#333a", lineWidth: 0.7 * ratio });
  pen.stroke(new Path2D(`M0 ${side}L${side} 0`));
  return context.createPattern(tile, "repeat");
}

function drawLegend(holder, measure, hatched) {
  const ticks = measure.ticks.map(([value, text]) => {
    const left = 100 * shareOfScale(value, measure.range, measure.logarithmic);
    return element("span", { style: `left: ${left}%` }, text);
  });
  const style = `background: linear-gradient(to right, ${measure.colours.slice(1, -1)})`;
  holder.replaceChildren(
    measure.title, element("div", { class: "bar", style }), element("div", { class: "ticks" }, ...ticks),
    `${hatched ? "Hatched: not significant. " : ""}Values beyond the scale have its end colours. Grey: no estimate.`,
  );
}

// `look(n)` gives a place's colour, and whether it is hatched.
async function mapOf(holder, given, places, look, onPoint, onChoose) {
  const backdrop = await Promise.all(given.backdrop.map(shapesOf));
  const [[west, south], [east, north]] = given.frame, isPoints = given.kind === "points";
  holder.style.aspectRatio = Math.max((east - west) / (north - south) / given.aspect, 0.8);
  const crs = L.extend({}, L.CRS.Simple, { transformation: new L.Transformation(1, 0, -given.aspect, 0) });
  const map = L.map(holder, {
    crs, zoomSnap: 0, minZoom: -3, attributionControl: false, keyboard: false, scrollWheelZoom: false,
    fadeAnimation: false, zoomAnimation: false,
  });
  const frame = L.latLngBounds([south, west], [north, east]);
  const radius = Math.max(2, Math.min(7, 80 / Math.sqrt(places.shapes.size)));

  function drawTile(coords) {
    const ratio = Math.ceil(window.devicePixelRatio), side = 256 * ratio;
    const tile = element("canvas", { width: side, height: side }), pen = tile.getContext("2d");
    const scale = crs.scale(coords.z) * ratio, hatch = hatching(pen, ratio);
    const pixel = ([x, y]) => [x * scale - coords.x * side, -y * given.aspect * scale - coords.y * side];
    const [left, top] = [(coords.x * side) / scale, (-coords.y * side) / scale / given.aspect];
    const box = [left, top - side / scale / given.aspect, left + side / scale, top];
    function trace(lines, closed, place = pixel) {
      pen.beginPath();
      for (const line of lines) {
        line.forEach((point, i) => pen[i ? "lineTo" : "moveTo"](...place(point)));
        if (closed) pen.closePath();
      }
    }
    const wholePixel = (point) => pixel(point).map(Math.round);  // or seams show between cells
    for (let n = 0; n < places.shapes.size; n++) {
      if (isPoints) {
        const [x, y] = pixel(places.centre(n));
        if (!(Math.max(Math.abs(x - side / 2), Math.abs(y - side / 2)) < side)) continue;
        pen.beginPath();
        pen.arc(x, y, radius * ratio, 0, 7);
      } else if (places.shapes.meets(n, ...box)) {
        trace(places.shapes.lines(n), true, given.kind === "cells" ? wholePixel : pixel);
      } else continue;
      const [colour, hatched] = look(n);
      for (pen.fillStyle of hatched ? [colour, hatch] : [colour]) pen.fill("evenodd");
      if (given.kind !== "cells") Object.assign(pen, { strokeStyle: "#555", lineWidth: 0.4 * ratio }).stroke();
    }
    backdrop.forEach((lines, layer) => {
      const { color, linewidth } = given.backdrop[layer];
      Object.assign(pen, { strokeStyle: color, lineWidth: 1.3 * linewidth * ratio });
      for (let n = 0; n < lines.size; n++) {
        if (lines.meets(n, ...box)) { trace(lines.lines(n), false); pen.stroke(); }
      }
    });
    return tile;
  }

  function fit() {
    const zoom = Math.log2(Math.min(
      holder.clientWidth / (east - west), holder.clientHeight / (north - south) / given.aspect,
    ));
    if (!Number.isFinite(zoom)) return;
    // Tiles are sharp only at whole zooms, so the whole frame is made one.
    crs.scale = (level) => 2 ** (level + zoom);
    crs.zoom = (scale) => Math.log2(scale) - zoom;
    map.setView(frame.getCenter(), 0, { reset: true });
    tiles.redraw();
  }

  const tiles = Object.assign(L.gridLayer(), { createTile: drawTile });
  L.setOptions(map, { zoomSnap: 1, minZoom: 0, maxZoom: 10 });
  fit();
  tiles.addTo(map);
  let width = holder.clientWidth, marker = L.layerGroup();
  map.on("resize", () => { if (holder.clientWidth && holder.clientWidth !== width) { width = holder.clientWidth; fit(); } });
  // While all is in view, a finger on the map scrolls the page.
  map.on("zoomend", () => (map.getZoom() ? map.dragging.enable() : map.panTo(frame.getCenter(), { animate: false }).dragging.disable()));
  map.dragging.disable();

  function under({ latlng, containerPoint }) {
    if (!isPoints) return places.at(latlng.lng, latlng.lat);
    const n = places.nearest(latlng.lng, latlng.lat);
    const own = n < 0 ? null : map.latLngToContainerPoint(places.centre(n).reverse());
    return own && own.distanceTo(containerPoint) < 20 ? n : -1;
  }
  map.on({ mousemove: (e) => onPoint(under(e)), mouseout: () => onPoint(-1), click: (e) => onChoose(under(e)) });

  return {
    redraw: () => tiles.redraw(),
    zoom: (step) => map.setZoom(map.getZoom() + step),
    mark(n) {
      marker.remove();
      const centre = places.centre(n).reverse(), rings = places.shapes.lines(n);
      if (Number.isNaN(centre[0])) return;
      const outline = (color, weight) => {
        const options = { color, weight, fill: false, interactive: false, radius: radius + 4 };
        const shape = rings.map((ring) => ring.map(([x, y]) => [y, x]));
        return isPoints ? L.circleMarker(centre, options) : L.polygon(shape, options);
      };
      marker = L.layerGroup([outline("white", 5), outline("black", 2)]).addTo(map);
      if (map.getZoom()) map.panInside(centre, { padding: [30, 30], animate: false });
    },
  };
}
