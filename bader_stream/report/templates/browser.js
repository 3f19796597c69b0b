const ROWS_PER_PAGE = 15;

function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

const LONGEST_ID_IN_A_LINE = 21;

// An ID is one piece of text, so that it can be copied and searched for. A long one wraps.
const addId = (cell, text) => add(cell, "span", text, text.length > LONGEST_ID_IN_A_LINE ? "id long" : "id");

// As in results.tsv: an apostrophe stops a spreadsheet from running a cell, and quotes protect tabs and line breaks.
function cellOf(value) {
  if (typeof value === "boolean") return value ? "TRUE" : "FALSE";
  if (typeof value !== "string") return known(value) ? String(Number(value.toPrecision(4))) : "NA";
  const text = value.replace(/^(?=\s*[=+\-@])/, "'");
  return /["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download(name, table, keys, rows) {
  const lines = [keys, ...rows.map((row) => keys.map((key) => table[key][row]))].map((cells) => `${cells.map(cellOf).join("\t")}\n`);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(lines, { type: "text/tab-separated-values" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// A searchable, sortable, paged table. A column has a key and a heading, and if it holds numbers a format. One that is
// `wide` gives way on a phone, and one that `isId` wraps only if it is long. The `spare` ones give way in turn until the
// rest fit. `wanted()` gives a further test for rows, and `choose` gets a row or null, and whether the reader picked it.
function browse(root, table, columns, { searched, saved, spare = [], wanted = () => () => true, choose, chooseFirst }) {
  columns = columns.filter(({ key }) => key in table);
  const all = Array.from(table[columns[0].key], (_, row) => row);
  const [search, count, previous, next, body] = ["input", ".count", ".previous", ".next", "tbody"].map((s) => root.querySelector(s));
  const classOf = ({ format, wide }) => `${format ? "number" : "text"}${wide ? " wide" : ""}`;
  let rows = all;
  let first = 0;
  let order = null;
  let chosen = null;
  let lowered = null;

  function show() {
    body.replaceChildren();
    for (const row of rows.slice(first, first + ROWS_PER_PAGE)) {
      const line = add(body, "tr", undefined, row === chosen ? "chosen" : "");
      for (const column of columns) {
        const { key, format, colour } = column;
        const value = table[key][row];
        const cell = add(line, "td", undefined, `${classOf(column)} ${colour ? colour(row) : ""}`);
        if (column.isId) addId(cell, value);
        else cell.textContent = format ? format(value, row) : value;
        if (!format) cell.title = value;
      }
      line.tabIndex = 0;
      line.onclick = () => pick(row, line, true);
      line.onkeydown = (event) => { if (event.key === "Enter") pick(row, line, true); };
    }
    const last = Math.min(first + ROWS_PER_PAGE, rows.length);
    count.textContent = rows.length ? `${amount(first + 1)} to ${amount(last)} of ${amount(rows.length)}` : "No match";
    previous.disabled = first === 0;
    next.disabled = last === rows.length;
    root.querySelector(".download").disabled = !rows.length;
    fitWidth();
  }

  function fitWidth() {
    const frame = root.querySelector(".scroll");
    const present = spare.filter((key) => columns.some((column) => column.key === key));
    const cellsOf = (key) => root.querySelectorAll(`tr > :nth-child(${1 + columns.findIndex((column) => column.key === key)})`);
    for (const key of present) cellsOf(key).forEach((cell) => { cell.hidden = false; });
    for (const key of present) {
      if (frame.scrollWidth > frame.clientWidth) cellsOf(key).forEach((cell) => { cell.hidden = true; });
    }
  }

  function pick(row, line, byReader = false) {
    chosen = row;
    for (const other of body.children) other.classList.toggle("chosen", other === line);
    choose(row, byReader);
  }

  function refresh() {
    const words = search.value.trim().toLowerCase();
    const keep = wanted();
    rows = all.filter(keep);
    if (words) {
      lowered ??= searched.filter((key) => key in table).map((key) => table[key].map((text) => text.toLowerCase()));
      rows = rows.filter((row) => lowered.some((texts) => texts[row].includes(words)));
      const exact = (row) => lowered.some((texts) => texts[row] === words);
      rows.sort((a, b) => exact(b) - exact(a));
    }
    if (order) {
      const values = table[order.key];
      const compare = new Intl.Collator("en", { numeric: true }).compare;
      rows.sort((a, b) => known(values[b]) - known(values[a])
        || order.sign * (order.text ? compare(values[a], values[b]) : values[a] - values[b] || 0));
    }
    first = 0;
    show();
    if (chooseFirst) pick(rows.length ? rows[0] : null, body.firstChild);
  }

  // Turns to the row's page. False if the filters hide it.
  function open(row) {
    const index = rows.indexOf(row);
    if (index < 0) return false;
    first = index - (index % ROWS_PER_PAGE);
    show();
    pick(row, body.children[index - first]);
    return true;
  }

  const head = root.querySelector("thead tr");
  for (const column of columns) {
    const cell = add(head, "th", undefined, classOf(column));
    cell.classList.toggle("wraps", column.heading.includes(" "));
    add(cell, "button", column.heading);
    cell.onclick = () => {
      order = { key: column.key, text: !column.format, sign: order && order.key === column.key ? -order.sign : 1 };
      for (const other of head.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
      refresh();
    };
  }
  addEventListener("resize", fitWidth);
  search.oninput = refresh;
  previous.onclick = () => { first -= ROWS_PER_PAGE; show(); };
  next.onclick = () => { first += ROWS_PER_PAGE; show(); };
  root.querySelector(".download").onclick = () => download(`${root.id}-shown.tsv`, table, saved.filter((key) => key in table), rows);
  return { refresh, open };
}
