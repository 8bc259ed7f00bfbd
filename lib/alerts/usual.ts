/**
 * Says whether a day's figure is far from those of the days before it.
 *
 * The usual range runs from the third lowest of those days to the third highest. So it takes in
 * weekends, two bad days do not move it, and a change that lasts is within it from its fourth day.
 * A figure is far if it lies outside that range by a factor, which grows with the noise in the days.
 */

/** This many days on each side are outside the usual range. */
const OUTLIERS = 2;
/** Two weeks, less a first day that may be partial. */
export const MIN_DAYS = 13;
const WEEK = 7;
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

/** The figures of the same weekday as the day that follows a history. */
function sameWeekday(history: History): number[] {
  return known(history.filter((_, n) => (n + 1) % WEEK === 0));
}

/**
 * The lowest that is usual for the day that follows a history. A dip that comes on this weekday in
 * every week is usual, even if it is too rare to be in the usual range.
 */
export function lowFor(history: History): number {
  const values = known(history);
  if (values.length < MIN_DAYS) return NaN;
  const alike = ascending(sameWeekday(history));
  return Math.min(usualLow(values), alike[1] ?? alike[0] ?? Infinity);
}

/** Whether a figure is below the usual ones by at least this factor, and by more than their noise. */
export function isFarBelow(value: number, history: History, factor: number): boolean {
  const low = lowFor(history);
  if (!(value * factor < low)) return false;
  // Chance counts for more on a weekday that is always quiet.
  const quietness = Math.max(1, usualOf(history) / median(sameWeekday(history)) || 1);
  return value === 0 ||
    value * Math.exp(DEVIATIONS * noiseOf(history) * Math.sqrt(quietness)) < low;
}

export function isFarAbove(value: number, history: History, factor: number): boolean {
  const inverse = (one?: number): number | undefined => one === undefined ? one : 1 / (one + 1);
  return isFarBelow(inverse(value)!, history.map(inverse), factor);
}

/** The figure that a message calls the usual one. */
export function usualOf(history: History): number {
  return median(known(history));
}
