// A report's tables as CSV files. Each has the rows of all of the report's windows and groups.

// How a cell begins that a spreadsheet would work out.
const FORMULA = /^([\t\r\n]|\s*[=+\-@＝＋－＠])/;
// Without this mark, Excel does not read a file as UTF-8.
const BYTE_ORDER_MARK = "\ufeff";
const REST = "Everything else";

const rounded = (share) => Number(share.toFixed(4));

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = FORMULA.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

function storyRows({ items, posts }) {
  const row = (story, label, count, pick = {}) => ({
    story,
    label,
    posts: count,
    share: rounded(count / posts || 0),
    since: pick.since,
    example_id: pick.id,
    example: pick.text,
  });
  const stories = items.map((item) => row(item.story, item.label, item.posts, item));
  const rest = posts - items.reduce((sum, item) => sum + item.posts, 0);
  return [...stories.sort((a, b) => b.posts - a.posts), row(null, REST, rest)];
}

function periodRows({ items, periods: table }) {
  const labels = new Map(items.map((item) => [item.story, item.label]));
  return (table?.rows ?? []).flatMap(({ story, posts, changes }) =>
    table.periods.map(({ start, end, share }, n) => ({
      story,
      label: story === null ? REST : labels.get(story),
      start,
      end,
      part_of_period: rounded(share),
      posts: posts[n],
      change: changes[n],
    })),
  );
}

function download(name, rows) {
  const columns = Object.keys(rows[0]).filter((key) => rows.some((row) => (row[key] ?? null) !== null));
  const lines = [columns, ...rows.map((row) => columns.map((key) => cell(row[key])))];
  const file = new Blob([BYTE_ORDER_MARK, ...lines.map((line) => `${line.join(",")}\r\n`)], { type: "text/csv" });
  const properties = { href: URL.createObjectURL(file), download: `${name.toLowerCase()}.csv`, textContent: `${name} as CSV` };
  return Object.assign(document.createElement("a"), properties);
}

export function offerTables(summaries, groupBy) {
  const links = Object.assign(document.createElement("p"), { id: "downloads" });
  const ofStories = summaries.filter((summary) => summary.objective === "stories");
  for (const [name, rowsOf] of [["Stories", storyRows], ["Periods", periodRows]]) {
    const rows = ofStories.flatMap((summary) => {
      const place = { window: summary.window?.start, group: groupBy && (summary.group ?? "") };
      return rowsOf(summary).map((row) => ({ ...place, ...row }));
    });
    if (rows.length) links.append(download(name, rows));
  }
  document.querySelector("header").append(links);
}
