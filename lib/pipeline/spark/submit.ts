/** Turns a run's plan into a script, and into what Spark needs to run it. */
import { join } from "node:path";
import { type Kind, LOGS, SONGS } from "../../extract/kinds.ts";
import { SPARK_OUTPUT, STATE } from "../../lake/layout.ts";
import { argumentsOf, findSpark, type Launch, runScript, s3Conf } from "../../spark/launch.ts";
import { type Build, scriptOf, type SparkInput, statementsOf } from "../../spark/script.ts";
import { isS3, openStore, type S3Options } from "../../storage/location.ts";
import { append } from "../../storage/spool.ts";
import type { Job } from "../engine.ts";
import type { EtlOptions } from "../options.ts";
import { makePlan, type Plan } from "../plan.ts";
import { beginRun, type Run } from "../run.ts";

function inputOf(kind: Kind, plan: Plan): SparkInput {
  const { feed, carried } = plan[kind.name];
  const sources = Object.keys(carried).sort();
  const days = new Set(Object.values(carried).flatMap((source) => source.days ?? []));
  const groups = kind === LOGS ? [...days].map((day) => `plays/${day}`) : ["catalog"];
  const files = sources.length ? groups.flatMap((name) => plan.found.manifest.groups[name]) : [];
  const present = feed.files.length > 0;
  return { root: feed.store.locate(""), present, carried: { sources, files } };
}

/** `folder` is the key in the lake that the script writes to. */
export function buildOf(run: Run, plan: Plan, folder: string): Build {
  return {
    id: run.id,
    folder: run.lake.locate(folder),
    state: run.lake.locate(STATE),
    inputs: { songs: inputOf(SONGS, plan), logs: inputOf(LOGS, plan) },
    tables: run.settings.tables,
    maxRejects: run.settings.maxRejects,
    conf: run.options.spark?.conf ?? {},
  };
}

/** Keys that expire and belong to no profile are a role's, which each executor renews for itself. */
function credentialsIn({ credentials, profile }: S3Options): Launch["env"] {
  if (!credentials || ("expiration" in credentials && credentials.expiration && !profile)) {
    return {};
  }
  const { accessKeyId, secretAccessKey, sessionToken } = credentials;
  const env = { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey };
  return sessionToken ? { ...env, AWS_SESSION_TOKEN: sessionToken } : env;
}

async function launchOf({ options }: Run, { inputs, folder }: Build): Promise<Launch> {
  const roots = [inputs.songs.root, inputs.logs.root];
  const remote = [folder, ...roots].find(isS3);
  let s3 = { ...options.s3, profile: options.s3?.profile ?? Deno.env.get("AWS_PROFILE") };
  if (remote) {
    const { resolveAccess } = await import("../../storage/s3_connection.ts");
    const anonymous = s3.anonymous && remote !== folder;
    s3 = { ...s3, ...await resolveAccess(remote, { ...options.s3, anonymous }) };
  }
  return {
    master: options.spark?.master,
    // The script's tables are scaffolding, which no shared metastore should see.
    conf: {
      "spark.sql.catalogImplementation": "in-memory",
      ...s3Conf(roots, folder, s3),
      ...options.spark?.conf,
    },
    env: remote ? credentialsIn(s3) : {},
  };
}

export async function submit({ run, spool }: Job, build: Build): Promise<void> {
  const statements = statementsOf(build);
  const script = spool.next(".sql");
  append(script, new TextEncoder().encode(scriptOf(statements)));
  const launch = await launchOf(run, build);
  const local = /^local(\[|$)/.test(launch.master ?? "");
  launch.conf = {
    "spark.sql.warehouse.dir": join(spool.folder, "warehouse"),
    ...local ? { "spark.ui.enabled": "false" } : {},
    ...launch.conf,
  };
  if (local) launch.env.SPARK_LOCAL_IP = Deno.env.get("SPARK_LOCAL_IP") ?? "127.0.0.1";
  let done = 0;
  await runScript(findSpark(), launch, script, run.signal, () => {
    const total = statements.length;
    run.options.onProgress?.({ step: "building", done: ++done, total, unit: "statements" });
  });
}

export interface Emitted {
  /** What `spark.staged` takes, to publish the script's output. */
  id: string;
  script: string;
  /** The arguments for `spark-sql` that run the script from a file of this name. */
  argumentsFor(file: string): string[];
}

/** Renders the script for a build, and neither runs it nor writes to the lake. */
export async function emitSql(options: EtlOptions): Promise<Emitted> {
  const run = await beginRun({ ...options, engine: "spark" }, openStore);
  try {
    const build = buildOf(run, await makePlan(run), `${SPARK_OUTPUT}/${run.id}`);
    const launch = await launchOf(run, build);
    const script = scriptOf(statementsOf(build));
    return { id: run.id, script, argumentsFor: (file) => argumentsOf(launch, file) };
  } finally {
    await run.close();
  }
}
