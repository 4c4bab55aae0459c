"use strict";
(() => {
  const PAGE = 20;
  const VERDICTS = ["not validated", "validated", "unobserved", "unobserved, rough"];
  const element = (id) => document.getElementById(id);
  const links = JSON.parse(element("link-data").textContent);
  const all = links.verdict.map((_, row) => row);
  const headings = [...document.querySelectorAll("#links th")];
  const state = { key: "rank", sign: 1, start: 0, rows: all };

  links.rank = all.map((row) => row + 1);
  links.ratio = all.map((row) => {
    const ratio = links.observed[row] / links.expected[row];
    return links.observed[row] === null || Number.isNaN(ratio) ? null : ratio;
  });

  const KINDS = {
    all: () => true,
    validated: (row) => links.verdict[row] === 1,
    used: (row) => links.observed[row] > 0,
    predicted: (row) => links.verdict[row] >= 2,
  };
  const isSide = (key) => key === "origin" || key === "destination";
  const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase().trim();

  function number(value, digits = 3) {
    if (value === null) return "";
    const size = Math.abs(value);
    if (size === Infinity) return "∞";
    if (size && (size < 1e-3 || size >= 1e15)) return value.toExponential(1);
    const isWhole = size >= 10 ** (digits - 1) || Number.isInteger(value);
    return value.toLocaleString("en", isWhole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
  }

  // A cell's text, and its small print.
  function texts(key, row) {
    const value = links[key][row];
    if (isSide(key)) return links[key + "s"][value];
    if (key === "verdict") return [VERDICTS[value]];
    if (key.startsWith("p_")) return [value !== null && value < 1e-300 ? "< 1e-300" : number(value, 2)];
    if (key === "expected" && (links.predicted_low?.[row] ?? null) !== null) {
      return [number(value), `(${number(links.predicted_low[row])} to ${number(links.predicted_high[row] ?? Infinity)})`];
    }
    return [number(value, key === "cost" ? 4 : 3)];
  }

  function add(parent, tag, text = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
  }

  function show() {
    const { rows, start } = state;
    const body = document.querySelector("#links tbody");
    body.replaceChildren();
    for (const row of rows.slice(start, start + PAGE)) {
      const line = add(body, "tr");
      line.classList.toggle("validated", KINDS.validated(row));
      for (const { dataset: { key }, textContent: heading } of headings) {
        const cell = Object.assign(add(line, "td"), { className: key });
        const [text, small] = texts(key, row);
        cell.dataset.heading = text && heading;
        add(cell, "bdi", text);
        if (small) add(cell, "small", " " + small);
      }
    }
    const end = Math.min(start + PAGE, rows.length);
    element("count").textContent = rows.length
      ? `Links ${number(start + 1)} to ${number(end)} of ${number(rows.length)}`
      : "No link in this table matches.";
    element("previous").disabled = start === 0;
    element("next").disabled = end === rows.length;
    for (const heading of headings) {
      const order = state.sign > 0 ? "ascending" : "descending";
      heading.setAttribute("aria-sort", heading.dataset.key === state.key ? order : "none");
    }
  }

  function holding(side, text) {
    const wanted = folded(text);
    const nodes = links[side + "s"].map((names) => names.some((name) => folded(name).includes(wanted)));
    return (row) => nodes[links[side][row]];
  }

  // The text as it stands at either end, or else as "origin > destination".
  function matching(query) {
    const ends = [holding("origin", query), holding("destination", query)];
    const parts = query.split(/-?>|→/);
    if (parts.length !== 2 || all.some((row) => ends[0](row) || ends[1](row))) {
      return (row) => ends[0](row) || ends[1](row);
    }
    const [from, to] = [holding("origin", parts[0]), holding("destination", parts[1])];
    return (row) => from(row) && to(row);
  }

  function sortValues(key) {
    if (!isSide(key)) return links[key];
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    const names = links[key + "s"].map(([name]) => name);
    const places = new Map([...names].sort(compare).map((name, place) => [name, place]));
    return links[key].map((node) => places.get(names[node]));
  }

  function update() {
    const values = sortValues(state.key);
    const emptyLast = (a, b) => (values[a] === null) - (values[b] === null);
    state.rows = all
      .filter(KINDS[element("kind").value])
      .filter(matching(element("search").value))
      .sort((a, b) => emptyLast(a, b) || state.sign * (values[a] - values[b]) || a - b);
    state.start = 0;
    show();
  }

  for (const heading of headings) {
    heading.addEventListener("click", () => {
      const { key } = heading.dataset;
      const first = ["observed", "expected", "ratio", "verdict"].includes(key) ? -1 : 1;
      Object.assign(state, { key, sign: key === state.key ? -state.sign : first });
      update();
    });
  }
  for (const [id, step] of [["previous", -PAGE], ["next", PAGE]]) {
    element(id).addEventListener("click", () => {
      state.start += step;
      show();
    });
  }
  element("search").addEventListener("input", update);
  element("kind").addEventListener("change", update);
  update();
})();
