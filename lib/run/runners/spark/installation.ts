/** Finds Spark on this machine: by `SPARK_HOME`, on the `PATH`, or in the project's `.tools`. */
import { join } from "node:path";
import { SparkifyError } from "../../../support/errors.ts";
import { unlessAbsent } from "../../../support/missing_files.ts";
import { which } from "../../../support/which.ts";
import { PROJECT } from "./runtime_files.ts";

export interface SparkInstallation {
  /** The path of `spark-sql`. */
  program: string;
  /** The environment variables that it needs. */
  env: Record<string, string>;
}

export function findSpark(): SparkInstallation {
  const exists = (path: string): boolean => !!unlessAbsent(() => Deno.statSync(path));
  const home = Deno.env.get("SPARK_HOME");
  const program = home ? join(home, "bin/spark-sql") : which("spark-sql");
  if (program && exists(program)) return { program, env: {} };

  const pythons = join(PROJECT, ".tools/venv/lib");
  const pyspark = (unlessAbsent(() => [...Deno.readDirSync(pythons)]) ?? [])
    .map(({ name }) => join(pythons, name, "site-packages/pyspark")).find(exists);
  if (pyspark && !home) {
    return { program: join(pyspark, "bin/spark-sql"), env: { SPARK_HOME: pyspark } };
  }
  throw new SparkifyError(
    (home ? `SPARK_HOME is ${home}, which has no bin/spark-sql.\n` : "Cannot find Spark.\n") +
      "Install Java 17 and Spark 3.5 or 4 (`pip install pyspark` will do), " +
      "then set SPARK_HOME or put spark-sql on the PATH. Or leave out --engine spark.",
  );
}
