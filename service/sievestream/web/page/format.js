// Numbers and times as the reader's browser writes them.

export function number(value) {
  if (value >= 1e9) return value.toLocaleString(undefined, { notation: "compact" });
  if (value > 0 && value < 1e-3) return value.toExponential(1);
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString(undefined, digits);
}

export const plural = (count, one, many = `${one}s`) => `${count.toLocaleString()} ${count === 1 ? one : many}`;

// An estimate is rounded. Older summaries do not say which their counts are.
export function posts(count, isEstimate = true) {
  if (!isEstimate || count < 2) return plural(count, "post");
  return `about ${plural(Number(count.toPrecision(3)), "post")}`;
}

export function percent(share) {
  if (share > 0 && share < 0.0005) return "<0.1%";
  if (share < 1 && share >= 0.995) return ">99%";
  return `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;
}

// In the largest unit that divides it, but one day is "24 hours".
export function span(seconds) {
  const units = Object.entries({ day: 86400, hour: 3600, minute: 60 });
  const [unit, size] = units.find(([, size]) => seconds % size === 0) ?? ["second", 1];
  if (seconds === 86400) return "24 hours";
  return seconds === size ? unit : plural(seconds / size, unit);
}

export const moment = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

// The zone in which all times but windows and periods are shown.
export const zone = (time) =>
  new Intl.DateTimeFormat(undefined, { timeZoneName: "short" })
    .formatToParts(new Date(time))
    .find((part) => part.type === "timeZoneName").value;

export const clock = (time) => new Date(time).toLocaleTimeString();
