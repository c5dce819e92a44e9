// Read what explorer.py packed, and write numbers as text.

async function inflated(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function numbersOf(text) {
  const planes = await inflated(text), count = planes.length / 4;
  const bytes = new Uint8Array(8 * count);
  for (let plane = 0; plane < 4; plane++) {
    for (let i = 0; i < count; i++) bytes[8 * i + 4 + plane] = planes[plane * count + i];
  }
  return new Float64Array(bytes.buffer);
}

function figures(value, digits = 3) {
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "-∞";
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  if (size >= 1e9 || (size && size < 1e-4)) return rounded.toExponential();
  return size >= 1000 ? rounded.toLocaleString("en") : String(rounded);
}

function withInterval([estimate, lower, upper]) {
  if (Number.isNaN(estimate)) return "no estimate";
  const bounds = lower < upper ? ` (${figures(lower)} to ${figures(upper)})` : "";
  return figures(estimate) + bounds;
}

function csvCell(value) {
  if (typeof value === "number") {
    if (Number.isFinite(value)) return Number(value.toPrecision(5));
    return value > 0 ? "inf" : value < 0 ? "-inf" : "";
  }
  // A spreadsheet would run a name that starts like a formula.
  return `"${value.replace(/^(?=[=+\-@\t\r])/, "'").replaceAll('"', '""')}"`;
}

// All text reaches the page through here or textContent, and so never as markup.
function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "line", "circle", "text"].includes(tag);
  const made = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}
