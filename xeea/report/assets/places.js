// Where the places are: their shapes, and which one is meant by a point, a name or an arrow.

// Groups of lines, each line ended by NaN. A group has a box: west, south, east, north.
async function shapesOf(packed) {
  const [points, counts] = await Promise.all([packed.points, packed.counts].map(numbersOf));
  const starts = [0], boxes = new Float64Array(4 * counts.length);
  counts.forEach((count, n) => {
    starts.push(starts[n] + 2 * count);
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    for (let i = starts[n]; i < starts[n + 1]; i++) {
      if (points[i] < box[i % 2]) box[i % 2] = points[i];
      if (points[i] > box[2 + (i % 2)]) box[2 + (i % 2)] = points[i];
    }
    boxes.set(box, 4 * n);
  });
  const meets = (n, west, south, east, north) => boxes[4 * n] <= east && boxes[4 * n + 1] <= north
    && boxes[4 * n + 2] >= west && boxes[4 * n + 3] >= south;
  function lines(n) {
    const found = [[]];
    for (let i = starts[n]; i < starts[n + 1] - 2; i += 2) {
      if (Number.isNaN(points[i])) found.push([]);
      else found.at(-1).push([points[i], points[i + 1]]);
    }
    return found;
  }
  const area = (n) => (boxes[4 * n + 2] - boxes[4 * n]) * (boxes[4 * n + 3] - boxes[4 * n + 1]);
  return { size: counts.length, meets, lines, area };
}

function encloses(rings, x, y) {
  let inside = false;
  for (const ring of rings) {
    ring.forEach(([x1, y1], i) => {
      const [x0, y0] = ring.at(i - 1);
      if (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)) inside = !inside;
    });
  }
  return inside;
}

const wrapped = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;
const folded = (name) => name.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

// Such as "48.8, 2.3", "33.9S 18.4E" or "2.3E 48.8N", as longitude and latitude.
function parsedPosition(text) {
  const angle = "([-+]?\\d+(?:\\.\\d+)?)\\s*°?\\s*([nsew])?";
  const found = new RegExp(`^${angle}(?:\\s*[,;]\\s*|\\s+)${angle}$`).exec(text.replaceAll("−", "-"));
  if (!found) return null;
  const [first, second] = [1, 3].map((i) => found[i] * (/[sw]/.test(found[i + 1] ?? "") ? -1 : 1));
  const [x, y] = /[ew]/.test(found[2] ?? "") ? [first, second] : [second, first];
  return Math.abs(y) <= 90 && Math.abs(x) <= 360 ? [x, y] : null;
}

async function placesOf(map, names) {
  const centres = map && (await numbersOf(map.centres)), shapes = map && (await shapesOf(map.shapes));
  const centre = (n) => [centres[2 * n], centres[2 * n + 1]];

  function best(cost) {
    let found = -1, least = Infinity;
    for (let n = 0; n < shapes.size; n++) {
      const own = cost(n);
      if (own < least) [found, least] = [n, own];
    }
    return found;
  }

  function kilometres(n, x, y) {
    const [lon, lat] = centre(n), half = Math.PI / 360;
    const across = Math.cos(2 * half * y) * Math.cos(2 * half * lat) * Math.sin(half * (lon - x)) ** 2;
    return 12742 * Math.asin(Math.sqrt(Math.sin(half * (lat - y)) ** 2 + across));
  }

  function position(n) {
    const [lon, lat] = centre(n);
    const text = (angle, sides) => `${Number(Math.abs(angle).toFixed(3))}°${sides[+(angle < 0)]}`;
    return `${text(lat, "NS")}, ${text(wrapped(lon), "EW")}`;
  }

  return {
    shapes, centre, kilometres,
    name: (n) => (names ? names[n] : position(n)),
    nearest: (x, y) => best((n) => kilometres(n, x, y)),
    // Of regions that overlap, the smallest.
    at: (x, y) => best((n) => {
      for (let lon = x - 360; lon < x + 361; lon += 360) {
        if (shapes.meets(n, lon, y, lon, y) && encloses(shapes.lines(n), lon, y)) return shapes.area(n);
      }
      return Infinity;
    }),
    // The nearest in that direction, with sideways steps counted threefold.
    next: (from, east, north) => best((n) => {
      const dx = wrapped(centres[2 * n] - centres[2 * from]), dy = centres[2 * n + 1] - centres[2 * from + 1];
      const along = dx * east + dy * north;
      return along > 1e-4 ? along + 3 * Math.abs(dx * north + dy * east) : Infinity;
    }),
    named(text) {
      const every = (names ?? []).map(folded), wanted = folded(text);
      const tests = [(n) => n === wanted, (n) => n.startsWith(wanted), (n) => n.includes(wanted)];
      return tests.map((test) => every.findIndex(test)).find((n) => n >= 0) ?? -1;
    },
  };
}
