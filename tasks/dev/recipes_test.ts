// Runs the commands of docs/recipes.md in order, each in the situation that it is for.
import { deepStrictEqual, equal, match, ok, rejects } from "node:assert/strict";
import { dirname, join } from "node:path";
import { status } from "../../lib/commands/status.ts";
import { takeLock } from "../../lib/lake/locking/lock.ts";
import { openStore } from "../../lib/support/storage/location.ts";
import { bash, codeBlocks } from "../../lib/testing/checkout.ts";
import {
  DAY,
  fingerprint,
  NOON,
  play,
  ROOT,
  song,
  tempFolder,
  writeFiles,
} from "../../lib/testing/fixtures.ts";
import { manifestOf, plays, playsIn, range, rowsBelow } from "../../lib/testing/lakes.ts";
import "../../lib/testing/services.ts";
import { capture } from "../setup/process.ts";

const PAGE = "docs/recipes.md";
const example = (language) => codeBlocks(PAGE, language)[0];

/** Stand-ins for Airflow's two classes, which print each task's name and command. */
const AIRFLOW = {
  "airflow/__init__.py": "\n",
  "airflow/sdk.py": `
import contextlib
def DAG(*, dag_id, schedule, start_date, catchup, max_active_runs=16):
    return contextlib.nullcontext()
`,
  "airflow/providers/standard/operators/bash.py": `
class BashOperator:
    def __init__(self, *, task_id, bash_command, retries=0, retry_delay=None, execution_timeout=None):
        print(task_id, bash_command, sep=":")
    def __rshift__(self, other):
        return other
`,
};

Deno.test("the recipes work as they are written", async (t) => {
  const [home, DENO_INSTALL_ROOT] = [tempFolder(), tempFolder()];
  await bash("deno task install", ROOT, { DENO_INSTALL_ROOT });
  const bin = join(DENO_INSTALL_ROOT, "bin");
  // The task that runs the tests has set INIT_CWD, which relative paths would follow.
  const shell = (script, folder = home) =>
    bash(`unset INIT_CWD; PATH="${bin}:$PATH"\n${script}`, folder);
  /** Runs a command in another folder, as a scheduler does. Gives its messages and exit status. */
  const scheduled = (command) => shell(`(${command}) 2>&1 || echo "exit $?"`, tempFolder());
  const lake = join(home, "lake");
  const write = (files) => writeFiles(files, home);
  const playsOf = async (user) =>
    (await rowsBelow(lake, "songplays")).filter((row) => row.user_id === user).length;
  const playedHoursAgo = (hours, userId) => [play({ ts: Date.now() - hours * 3_600_000, userId })];
  let settled;
  const isAsSettled = async () => deepStrictEqual(await fingerprint(lake), settled);

  const stories = {
    "Recipes": (follow) => follow(),
    "Load logs that have other keys": async (follow) => {
      write({ "theirs/song_data/1": [song()], "theirs/log_data/1": example("json") });
      await follow();
      const [row] = await rowsBelow(join(home, "lake2"), "songplays");
      deepStrictEqual([row.user_id, row.device], ["26", "radio"]);
    },
    "Load a CSV export": async (follow) => {
      write({ "exports/march.csv": example("csv") });
      match(await follow(), /^Björk +2$/m);
      const rows = await rowsBelow(join(home, "lake3"), "songplays");
      deepStrictEqual(rows.map((row) => [new Date(row.start_time).toISOString(), row.user_id]), [
        ["2024-03-13T20:15:10.000Z", "ada"],
        ["2024-03-14T07:02:45.000Z", "bo"],
      ]);
    },
    "Run every night with cron": async (follow) => {
      await follow();
      const [path, , ...jobs] = example("crontab").replaceAll("/srv/music", home)
        .replace("/home/etl/.deno/bin", bin).replace("/usr/local/bin", dirname(Deno.execPath()))
        .trim().split("\n");
      const [nightly, alarm] = jobs.map((line) => `${path}; ${line.split(" ").slice(5).join(" ")}`);
      match(await scheduled(alarm), /older than 36h.\nexit 1/);

      write({ "raw/log_data/cron.json": playedHoursAgo(2, "cron") });
      const lock = await takeLock(await openStore(lake), { run: "another" });
      match(await scheduled(nightly), /another/);
      match(await scheduled(`${home}/nightly.sh`), /exit 3/);
      await lock.release();
      equal(await playsOf("cron"), 0);

      deepStrictEqual([await scheduled(nightly), await scheduled(alarm)], ["", ""]);
      equal(await playsOf("cron"), 1);
    },
    "Run every night with Airflow": async () => {
      const dag = example("python").replace("s3://raw", join(home, "raw"))
        .replace("s3://analytics/lake", lake);
      const cwd = writeFiles({ ...AIRFLOW, "dag.py": dag });
      const lines = (await capture("python3", ["dag.py"], { cwd })).trim().split("\n");
      const tasks = Object.fromEntries(lines.map((line) => line.split(":")));
      deepStrictEqual(Object.keys(tasks), ["etl", "verify", "status"]);

      write({ "raw/log_data/airflow.json.gz": "\x1f\x00" });
      match(await scheduled(tasks.etl), /exit 1/);
      match(await scheduled(tasks.status), /The last etl run failed[^]*exit 1/);
      write({
        "raw/log_data/airflow.json.gz": null,
        "raw/log_data/airflow.json": playedHoursAgo(1, "airflow"),
      });
      for (const command of Object.values(tasks)) await shell(command, tempFolder());
      equal(await playsOf("airflow"), 1);
    },
    "Keep the events of expired logs": async (follow) => {
      settled = await fingerprint(lake);
      Deno.removeSync(join(home, "raw/log_data/2018/11"), { recursive: true });
      await follow();
      await isAsSettled();
    },
    "Deal with an alert": async (follow) => {
      const logOf = (day, length) =>
        range(0, length).map((n) =>
          play({ ts: NOON + day * DAY + n, userId: `${n % 20}`, itemInSession: n })
        );
      write({ "busy/all.json": range(0, 16).flatMap((day) => logOf(day, day === 15 ? 900 : 150)) });
      await shell("sparkify etl --logs busy --lake service");
      match(
        await scheduled(`sparkify status --lake ${home}/service`),
        /Alert \(volume\)[^]*exit 1/,
      );
      match(await follow(), /2018-11-27 +volume [^]*The lake is doing well/);
    },
    "Mend logs that changed and have expired": async (follow) => {
      const moved = { userId: undefined, user: { id: "7" }, device: "tv" };
      write({ "drifting/old.json": plays([1]), "drifting/new.json": plays([100], moved) });
      await shell("sparkify etl --logs drifting --lake drifted --missing-input keep");
      write({ "drifting/new.json": null });
      match(await follow(), /unread +device \(2018-11-13\)\n +user.id \(2018-11-13\)/);
      const rows = await rowsBelow(join(home, "drifted"), "songplays");
      deepStrictEqual(rows.map((row) => [row.user_id, row.device]), [["26", null], ["7", "tv"]]);
    },
    "Get past a bad file": async (follow) => {
      write({ "raw/log_data/broken.json.gz": "\x1f\x00" });
      await follow();
      ok((await status(lake)).ok);
    },
    "Undo a bad run": async (follow) => {
      write({ "raw/log_data/load-test.json": plays([1, 2]) });
      await shell("sparkify etl --input raw --lake lake --exclude 'broken*'");
      await rejects(isAsSettled());
      await follow();
      await isAsSettled();
    },
    "Erase a user": async (follow) => {
      const isThere = async () => (await rowsBelow(lake, "")).some((row) => row.user_id === "26");
      ok(await isThere());
      await follow();
      ok(!await isThere());
      write({ "raw/log_data/broken.json.gz": null, "raw/log_data/load-test.json": null });
    },
    "Back up and restore a lake": async (follow) => {
      await follow();
      deepStrictEqual(await fingerprint(join(home, "restored")), await fingerprint(lake));
    },
    "Upgrade a lake": async (follow) => {
      // lib/lake/migrations/migrate_test.ts tells how the earlier release built this lake.
      const cwd = tempFolder();
      await capture("tar", ["-xzf", join(ROOT, "lib/testing/format_2_lakes.tgz")], { cwd });
      const old = join(cwd, "nightly/lake");
      match(await follow(dirname(old)), /plays only +2018-11-12\n/);
      equal((await manifestOf(old)).format, 4);
      deepStrictEqual(await playsIn(old), [1, 2, 100, 200]);
      equal((await rowsBelow(old, "events")).length, 8);
    },
  };
  const sections = Deno.readTextFileSync(join(ROOT, PAGE)).split(/^#+ /m).slice(1);
  deepStrictEqual(sections.map((text) => text.split("\n")[0]), Object.keys(stories));
  for (const [n, [name, story]] of Object.entries(stories).entries()) {
    const script = [...sections[n].matchAll(/^```sh\n([^]*?)^```$/gm)].map(([, code]) => code);
    await t.step(name, () => story((folder) => shell(script.join(""), folder)));
  }
});
