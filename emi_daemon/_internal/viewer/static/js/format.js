// Times and numbers as text. All times are Unix microseconds, shown in the browser's zone.

export const SECOND = 1e6;
export const DASH = "–";

const two = (number) => String(number).padStart(2, "0");

export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export function clock(time) {
  const date = new Date(time / 1000);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
}

export function day(time) {
  const date = new Date(time / 1000);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export function duration(microseconds) {
  const seconds = Math.round(microseconds / SECOND);
  if (microseconds < SECOND) return `${Math.round(microseconds / 1000)} ms`;
  if (seconds < 60) return `${(microseconds / SECOND).toFixed(1)} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ${two(seconds % 60)} s`;
  return `${Math.floor(seconds / 3600)} h ${two(Math.floor(seconds / 60) % 60)} min`;
}

export function bytes(count) {
  if (count >= 1e9) return `${(count / 1e9).toFixed(1)} GB`;
  return count >= 1e6 ? `${(count / 1e6).toFixed(1)} MB` : `${Math.ceil(count / 1e3)} kB`;
}

export function number(value) {
  if (!Number.isFinite(value)) return DASH;
  return String(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));
}

export const unitName = (unit) => ({ uV: "µV", count: "counts" })[unit] ?? unit;

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** `end_maintenance` as "End maintenance". */
export const words = (name) => capital(name.replaceAll("_", " "));

/** "14:30", "2.30:05 pm" or "143005" as the first such time in the span, or else null. */
export function timeOfDay(text, start, end) {
  const form = /^(\d\d?)[:.h ]?(\d\d)(?:[:.m ]?(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?$/i;
  const match = form.exec(text.normalize("NFKC").trim());
  if (!match) return null;
  const [, hourText, minutes, secondText = "0", half] = match;
  const hours = half ? (hourText % 12) + (half.toLowerCase() === "p" ? 12 : 0) : Number(hourText);
  const seconds = Number(secondText.replace(",", "."));
  if (hours > 23 || minutes > 59 || seconds >= 60) return null;
  const precision = match[3] ? SECOND : 60 * SECOND;
  for (const days of [0, 1]) {
    const date = new Date(start / 1000);
    date.setDate(date.getDate() + days);
    const first = date.setHours(hours, minutes, 0, 0) * 1000 + seconds * SECOND;
    // When the clocks go back, an hour comes twice.
    for (const time of [first, first + 3600 * SECOND]) {
      const isInSpan = time + precision > start && time <= end;
      if (isInSpan && clock(time) === clock(first)) return Math.max(time, start);
    }
  }
  return null;
}
