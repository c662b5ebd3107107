// Numbers and times as the reader's browser writes them.

export function number(value) {
  if (value >= 1e9) return value.toLocaleString(undefined, { notation: "compact" });
  if (value > 0 && value < 1e-3) return value.toExponential(1);
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString(undefined, digits);
}

// Two digits, because the count is an estimate.
export const posts = (count) =>
  count > 1
    ? `about ${count.toLocaleString(undefined, { maximumSignificantDigits: 2 })} posts`
    : "1 post";

export const percent = (share) => `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;

export const moment = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export function span({ start, end }) {
  const timeStyle = [start, end].some((time) => Date.parse(time) % 60_000) ? "medium" : "short";
  const format = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle });
  return format.formatRange(new Date(start), new Date(end));
}

export const clock = (time) => new Date(time).toLocaleTimeString();
