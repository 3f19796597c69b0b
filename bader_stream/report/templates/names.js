// Finds the rows of pasted names, by the rules of posterior/labels.py and base/alike.py.
const VERSIONED = new RegExp(data.genes.versioned);
const withoutVersion = (name) => name.replace(VERSIONED, "$1$2");

// One Unicode form, plain spaces, hyphens and quotes, nothing invisible, and no quotes around it.
function alike(name) {
  const plainMarks = (text) => text
    .replace(/[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]/g, "")
    .replace(/[\u2018-\u201b\u2032\u00b4\u02bc]/g, "'")
    .replace(/[\u201c-\u201f\u00ab\u00bb]/g, '"')
    .replace(/[\u2010-\u2013\u2212]/g, "-");
  const text = plainMarks(plainMarks(name).normalize("NFKC")).replace(/\s+/g, " ").replace(/^[" ]+|[" ]+$/g, "");
  return text.startsWith("'") ? text.replace(/^['" ]+|['" ]+$/g, "") : text;
}

// Finds labels by a key. `keysOf` gives a label's keys, and is run over the table at the first search.
function labelIndex(keysOf) {
  let index = null;
  return (wanted) => {
    if (!index) {
      index = new Map();
      for (const column of ["gene_id", "gene_name", "input_id", "parent_gene"].filter((key) => key in genes)) {
        genes[column].forEach((label, row) => {
          for (const key of label ? keysOf(alike(label)) : []) {
            if (!index.has(key)) index.set(key, []);
            index.get(key).push({ row, label, byId: column === "gene_id" && key === alike(label) });
          }
        });
      }
    }
    return index.get(wanted) ?? [];
  };
}

const looseKey = (name) => withoutVersion(name).toLowerCase();
const byLabel = labelIndex((label) => [label, withoutVersion(label)]);
const byLooseLabel = labelIndex((label) => [looseKey(label)]);
const byJoinedPart = labelIndex((label) => (label.includes("+") ? label.split("+").map(looseKey) : []));

// As in `results --genes`: the row with that ID, or else all rows with that name. Failing that, another version, another
// case if that leaves no doubt, or a part of an ID such as "A+B".
function rowsNamed(text) {
  const name = alike(text);
  if (!name) return [];
  const rowsIn = (matches) => [...new Set(matches.map(({ row }) => row))];
  const same = byLabel(name);
  const exact = same.filter(({ label }) => label === text.trim());
  const best = exact.length ? exact : same;
  if (best.length) return rowsIn(best.some(({ byId }) => byId) ? best.filter(({ byId }) => byId) : best);
  const loose = byLooseLabel(looseKey(name));
  const spellings = new Set(loose.map(({ label }) => withoutVersion(alike(label))));
  return rowsIn(spellings.size === 1 ? loose : byJoinedPart(looseKey(name)));
}

// Each pasted name with its rows. A line is tried whole before it is split, since a name may have commas or spaces.
function findPasted(text) {
  const separators = [/[\r\n]+/, /[\t,;]+/, /\s+/];
  function namesIn(piece, level) {
    if (level && (level === separators.length || rowsNamed(piece).length)) return [piece.trim()];
    return piece.split(separators[level]).flatMap((part) => namesIn(part, level + 1));
  }
  return new Map(namesIn(text, 0).filter(alike).map((name) => [name, rowsNamed(name)]));
}
