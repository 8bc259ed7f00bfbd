/** The benchmark cases for nightly runs, which bring an existing lake up to date. */
import { assertRead, type Case } from "./bench.ts";
import { measure } from "./contenders.ts";
import { growingLake } from "./growing_lake.ts";

export const NIGHT_CASES: Record<string, Case> = {
  "nightly": {
    title: "reruns on the standard load",
    repeat: 3,
    async rows(bench) {
      const lake = await growingLake(bench, "standard");
      const full = await bench.standard();
      const idle = await lake.rerun();
      assertRead(idle, { events: 0, songs: 0 });
      return [
        { label: "full build", run: full },
        { label: "nothing new", run: idle, over: "full build" },
        { label: "one new log and one new song", run: await lake.night(), over: "full build" },
      ];
    },
  },
  "delta": {
    title: "the standard load, built with `--delta`",
    async rows(bench) {
      const [plain, delta] = [await bench.standard(), await bench.standard("--delta")];
      await bench.assertSameRows("delta", { plain: await bench.reference(), delta });
      return [{ label: "plain", run: plain }, { label: "`--delta`", run: delta, over: "plain" }];
    },
  },
  "delta-night": {
    title: "one new log and one new song on the standard load, with `--delta`",
    repeat: 3,
    async rows(bench) {
      const delta = await growingLake(bench, "standard", "--delta");
      const plain = await growingLake(bench, "standard");
      const rows = [
        { label: "plain", run: await plain.night() },
        { label: "`--delta`", run: await delta.night(), over: "plain" },
      ];
      // It compares the Delta tables with the plain ones.
      await bench.once("verify delta", () => measure(bench.task("verify", "--lake", delta.lake)));
      return rows;
    },
  },
  "history": {
    title: "one new log and one new song, by the days of history",
    repeat: 3,
    async rows(bench) {
      const short = await growingLake(bench, "short-history");
      const long = await growingLake(bench, "long-history");
      const rows = [
        { label: "30 days", run: await short.night() },
        { label: "1,000 days", run: await long.night(), over: "30 days" },
      ];
      await bench.once("check a night", async () => {
        const rebuilt = await bench.build(bench.etl(), short.input);
        await bench.assertSameRows("a night", { grown: short, rebuilt });
      });
      return rows;
    },
  },
};
