/** The benchmark case that counts the S3 requests of a night and of `status`, at a proxy. */
import type { IncomingMessage } from "node:http";
import { openStore } from "../../../lib/support/storage/location.ts";
import { count } from "../../../lib/support/text.ts";
import { copyFolder } from "../tools/copy.ts";
import { startProxy } from "../tools/proxy.ts";
import { assertRead, type Bench, type Case, type ResultRow } from "./bench.ts";
import { measure, type Measurement, UNPARTITIONED } from "./contenders.ts";
import {
  expireLogs,
  FEW_EXPIRED,
  MANY_EXPIRED,
  type Night,
  nightsAfter,
  type Site,
} from "./growing_lake.ts";
import { KEYS, localS3 } from "./s3_case.ts";
import type { Load } from "./workloads.ts";

/** A site on the local server, whose commands go through a proxy of its own. */
interface CountedSite extends Site {
  input: string;
  status(): Promise<Measurement>;
  /** Describes the requests of the latest command. */
  requests(): string;
}

function kindOf({ method, url }: IncomingMessage): string {
  return /[?&]list-type=/.test(url!) ? "LIST" : method!;
}

async function newSite(bench: Bench): Promise<CountedSite> {
  const access = await localS3(bench);
  const [input, lake] = ["raw", "lake"].map((name) =>
    `s3://private/${name}-${crypto.randomUUID()}`
  );
  let kinds: string[] = [];
  const { endpoint } = bench.servers.use(
    await startProxy(access.endpoint, (request) => void kinds.push(kindOf(request))),
  );
  function run(command: string[]): Promise<Measurement> {
    kinds = [];
    return measure([...command, "--endpoint", endpoint], KEYS);
  }
  function requests(): string {
    const byKind = [...Map.groupBy(kinds.toSorted(), (kind) => kind)]
      .map(([kind, all]) => `${all.length} ${kind}`);
    return `${count(kinds.length, "request")}: ${byKind.join(", ")}`;
  }
  return {
    input,
    store: await openStore(input, access),
    etl: (...flags) => run(bench.etl(...flags)(input, lake)),
    status: () => run(bench.task("status", "--lake", lake, "--json")),
    requests,
  };
}

/** Builds a lake on a site, and returns its kinds of night by their labels. */
type SetUp = (site: CountedSite) => Promise<Record<string, Night>>;

function lakeOfLoad(bench: Bench, load: Load, ...flags: string[]): SetUp {
  return async (site) => {
    await copyFolder(await bench.workloads.load(load), site.input, await localS3(bench));
    assertRead(await site.etl(...flags), bench.workloads.recipe(load));
    const night = nightsAfter(bench, load, site, ...flags);
    return { "a new log": () => night(0), "a new log and a new song": () => night(1) };
  };
}

function lakeOfExpired(logs: number): SetUp {
  return async (site) => ({ "a night": await expireLogs(site, logs) });
}

export const REQUESTS_CASE: Case = {
  title: "the requests of a night and of `status` on S3 (slow to set up: try `--scale 0.05`)",
  async rows(bench) {
    const songs = (load: Load): string => count(bench.workloads.recipe(load).songs, "song");
    const expired = bench.workloads.scaled(MANY_EXPIRED);
    const lakes: Record<string, SetUp> = {
      [`${songs("usual-catalog")} in one file`]: lakeOfLoad(
        bench,
        "usual-catalog",
        ...UNPARTITIONED,
      ),
      [`${songs("large-catalog")} in one file`]: lakeOfLoad(
        bench,
        "large-catalog",
        ...UNPARTITIONED,
      ),
      [`${songs("song-files")} in a file each`]: lakeOfLoad(bench, "song-files"),
      [count(FEW_EXPIRED, "expired log")]: lakeOfExpired(FEW_EXPIRED),
      [count(expired, "expired log")]: lakeOfExpired(expired),
    };
    const rows: ResultRow[] = [];
    for (const [name, setUp] of Object.entries(lakes)) {
      const site = await bench.once(`S3 site of ${name}`, () => newSite(bench));
      const nights = await bench.once(`S3 lake of ${name}`, () => setUp(site));
      for (const [label, command] of Object.entries({ ...nights, "`status`": site.status })) {
        const run = await command();
        rows.push({ label: `${name}: ${label}`, run, note: site.requests() });
      }
    }
    return rows;
  },
};
