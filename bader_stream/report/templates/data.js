// Unpacks what report/genes.py packed. Users' text reaches the page through textContent alone.
const data = JSON.parse(document.getElementById("data").textContent);

function bytesOf(text) {
  const raw = atob(text);
  const bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return bytes;
}

function rowsOf(text) {
  const bytes = bytesOf(text);
  return Uint32Array.from({ length: bytes.length / 3 }, (_, i) => bytes[3 * i] | bytes[3 * i + 1] << 8 | bytes[3 * i + 2] << 16);
}

const numbersOf = (text) => new Float32Array(rowsOf(text).map((bits) => bits << 8).buffer);
const known = (value) => value !== null && value !== undefined && !Number.isNaN(value);

const genes = { ...data.genes.texts };
const flags = [...bytesOf(data.genes.flags)];
for (const [name, text] of Object.entries(data.genes.numbers)) genes[name] = numbersOf(text);
genes.call = flags.map((flag) => data.genes.calls[flag & 3]);
genes.status = flags.map((flag) => data.genes.statuses[flag >> 2 & 3]);
for (const [name, text] of Object.entries(data.genes.pValues ?? {})) genes[name] = Float64Array.from(numbersOf(text), (root) => root ** data.genes.pValueRoot);
const passesAdjusted = (row) => Boolean(flags[row] & 16);
if (data.genes.unchangedWithin) genes.unchanged = flags.map((flag) => Boolean(flag & 32));
// The one size of a change that the table, its filter and the plots go by.
const SIZE = "largest_log2_fold_change" in genes ? "largest_log2_fold_change" : "log2_fold_change";
const sizeIsLargest = SIZE !== "log2_fold_change";
if (data.usage) genes.parent_gene = [...rowsOf(data.genes.parents.codes)].map((code) => data.genes.parents.names[code]);

const layout = data.genes.layout;

// A row's normalised counts, or null if the page had no room for them. A library that has no count has NaN.
const countsOf = (() => {
  const { rows, values, size, unit } = data.genes.counts;
  const bytes = bytesOf(values);
  const width = layout.x.length;
  const indices = rows === null ? null : new Map([...rowsOf(rows)].map((row, index) => [row, index]));
  return (row) => {
    const index = indices ? indices.get(row) : row;
    if (index === undefined) return null;
    const code = (at) => (size === 1 ? bytes[at] : bytes[2 * at] | bytes[2 * at + 1] << 8);
    const codes = layout.x.map((_, library) => code(index * width + library));
    return codes.map((value) => (value === 256 ** size - 1 ? NaN : 2 ** (unit * value) - 1));
  };
})();

function nameOf(row) {
  const name = genes.gene_name && genes.gene_name[row];
  return name && name !== genes.gene_id[row] ? `${name} (${genes.gene_id[row]})` : genes.gene_id[row];
}

// Slopes can be tiny, so small numbers keep two digits.
function brief(value) {
  const mayBeSlope = !data.groups[0] && !data.joint;
  if (mayBeSlope && value && Math.abs(value) < (data.slope ? 0.1 : 0.01)) return value.toPrecision(2);
  return value.toFixed(2).replace(/^-(0\.00)$/, "$1");
}

const fixed = (digits) => (value) => (known(value) ? value.toFixed(digits) : "–");
const amount = (value) => (known(value) ? value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 }) : "–");

function small(value) {
  if (!known(value)) return "–";
  return value < 0.001 ? "< 0.001" : value.toFixed(3);
}

function pValue(value) {
  if (!known(value)) return "–";
  if (value < 1e-300) return "< 1e-300";
  return value < 0.001 ? value.toExponential(1) : value.toPrecision(2);
}

const range = (low, high) => (known(low) ? `${brief(low)} to ${known(high) ? brief(high) : "∞"}` : "–");
