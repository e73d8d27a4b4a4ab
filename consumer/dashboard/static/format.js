// Numbers and durations as the page writes them.

export const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
export const percent = new Intl.NumberFormat("en", { style: "percent" }).format;
export const compact = new Intl.NumberFormat("en", {
  notation: "compact",
  maximumSignificantDigits: 4,
}).format;
export const rough = new Intl.NumberFormat("en", {
  notation: "compact",
  maximumSignificantDigits: 3,
}).format;
export const signed = new Intl.NumberFormat("en", {
  notation: "compact",
  signDisplay: "exceptZero",
}).format;

// A count that has to fit a narrow column.
export const short = (count) => (count < 1e7 ? whole(count) : compact(count));

export function duration(ms) {
  const seconds = Math.max(0, ms / 1000);
  if (seconds < 90) return `${whole(seconds)} s`;
  if (seconds < 5400) return `${whole(seconds / 60)} min`;
  if (seconds < 172800) return `${whole(seconds / 3600)} h`;
  return `${whole(seconds / 86400)} days`;
}

export function interval({ exact, low, high }) {
  if (exact) return "exact";
  if (low === high) return "not exact: see the warning";
  return `95% interval: ${whole(low)} to ${whole(high)}`;
}

const dates = new Intl.DateTimeFormat("en-GB", {
  year: "numeric",
  day: "numeric",
  month: "short",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  timeZoneName: "short",
});
const LAST_DATE_MS = 8.64e15;

// In the visitor's time zone. A producer's wrong clock can give a time that no Date can hold.
export const moment = (ms) => (Math.abs(ms) <= LAST_DATE_MS ? dates.format(ms) : `${ms} ms after the epoch`);
export const zone = (ms) => dates.formatToParts(ms).find(({ type }) => type === "timeZoneName").value;

// The time of the alert's events under a time window, and otherwise their number.
export function alertDate({ time, at, events }) {
  return time === null ? `Event ${whole(events)}, raised ${moment(at)}` : moment(time);
}

export const timesSeen = ({ seen }) => (seen === 1 ? "seen once" : `seen ${whole(seen)} times`);
