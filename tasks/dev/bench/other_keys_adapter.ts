/** The benchmark's adapter. It reads the format `other-keys`, as three `--field` options also can. */

interface OtherKeys {
  time: number;
  duration: number | null;
  user: { id: string };
}

export function event({ time, duration, user, ...rest }: OtherKeys): object {
  return { ...rest, ts: time, length: duration, userId: user.id };
}
