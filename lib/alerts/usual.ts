/**
 * Says whether a day's figure is far from those of the days before it.
 *
 * The usual range runs from the third lowest of those days to the third highest, so a change that
 * lasts is within it from its fourth day. A figure is far if it lies outside that range by a factor,
 * which grows with the noise in the days.
 */

/** This many days on each side are outside the usual range. */
const OUTLIERS = 2;
/** Two weeks, less a first day that may be partial. */
export const MIN_DAYS = 13;
export const WEEK = 7;
/** A day with less than this share of the usual events has only strays, as from wrong clocks. */
export const STRAY_SHARE = 0.01;
/** How many standard deviations of the noise a figure must lie outside the usual range. */
const DEVIATIONS = 3.5;
/** The median distance between two draws of a normal distribution, in standard deviations. */
const MEDIAN_DISTANCE = 0.954;

const ascending = (values: number[]): number[] => values.toSorted((a, b) => a - b);

export function median(values: number[]): number {
  return ascending(values)[values.length >> 1];
}

/** The low end of the usual range. It is NaN if there are too few values. */
export function usualLow(values: number[]): number {
  return ascending(values)[OUTLIERS] ?? NaN;
}

/** A figure for each of the days before one day, the latest first, where it is known. */
export type History = (number | undefined)[];

function known(history: History): number[] {
  return history.filter((value) => value !== undefined);
}

/** The standard deviation of the logarithm, from days a week apart, so that weekends do not count. */
function noiseOf(history: History): number {
  const changes = history.flatMap((value, n) => {
    const earlier = history[n + WEEK];
    return value && earlier ? Math.abs(Math.log(value / earlier)) : [];
  });
  return changes.length ? median(changes) / MEDIAN_DISTANCE : Infinity;
}

/** The figures of the same weekday as one of a history's days. -1 is the day that follows them. */
function sameWeekday(history: History, day = -1): number[] {
  return known(history.filter((_, n) => (n - day) % WEEK === 0));
}

/** Leaves out the days that were far lower than their weekday's others, unless that lasted. */
function withoutBadDays(history: History, factor: number): History {
  const usual = Array.from({ length: WEEK }, (_, day) => median(sameWeekday(history, day)));
  const isBad = history.map((value, n) => value !== undefined && value * factor < usual[n % WEEK]);
  const lasted = (n: number): boolean =>
    [n - 2, n - 1, n].some((first) => isBad[first] && isBad[first + 1] && isBad[first + 2]);
  return history.map((value, n) => isBad[n] && !lasted(n) ? undefined : value);
}

/**
 * The lowest that is usual for the day that follows a history, where a day is bad if it is lower by
 * `factor`. A dip that comes on this weekday in every week is usual, however rare it is otherwise.
 */
export function lowFor(history: History, factor: number): number {
  if (known(history).length < MIN_DAYS) return NaN;
  const alike = ascending(sameWeekday(history));
  return Math.min(
    usualLow(known(withoutBadDays(history, factor))),
    alike[1] ?? alike[0] ?? Infinity,
  );
}

/** Whether a figure is below the lowest usual one by this factor, and by more than the noise. */
export function isFarBelow(
  value: number,
  history: History,
  factor: number,
  low = lowFor(history, factor),
): boolean {
  if (!(value * factor < low)) return false;
  // Chance counts for more on a weekday that is always quiet.
  const quietness = Math.max(1, usualOf(history) / median(sameWeekday(history)) || 1);
  return value === 0 ||
    value * Math.exp(DEVIATIONS * noiseOf(history) * Math.sqrt(quietness)) < low;
}

export function isFarAbove(value: number, history: History, factor: number): boolean {
  if (!(value > factor * usualOf(history))) return false;
  const inverse = (one?: number): number | undefined => one === undefined ? one : 1 / (one + 1);
  return isFarBelow(inverse(value)!, history.map(inverse), factor);
}

/**
 * Like `lowFor`, for numbers of events. A quiet weekend is no measure for a weekday, and an outage
 * never becomes usual, so such days are left out.
 */
export function lowOfCounts(history: History, factor: number): number {
  if (known(history).length < MIN_DAYS) return NaN;
  const alike = ascending(sameWeekday(history));
  const busyDay = ascending(known(history)).at(-1 - OUTLIERS)!;
  const isOutage = (value: number): boolean => value < STRAY_SHARE * busyDay;
  const ordinary = history.map((value) =>
    value === undefined || isOutage(value) ? undefined : value
  );
  const level = median(sameWeekday(ordinary));
  const comparable = withoutBadDays(ordinary, factor)
    .filter((_, n) => !(2 * median(sameWeekday(ordinary, n)) < level));
  // A weekday that is always empty is the one kind of outage that is usual.
  const ownLow = alike.every(isOutage) ? 0 : ascending(sameWeekday(ordinary))[1] ?? level;
  return Math.min(usualLow(known(comparable)), ownLow);
}

/** The figure that a message calls the usual one. */
export function usualOf(history: History): number {
  return median(known(history));
}
