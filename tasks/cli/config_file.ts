/** Reads `dl.cfg` in the dialect of Python's configparser, which the PySpark job reads it with. */
import { resolve } from "node:path";
import { UsageError } from "../../lib/support/errors.ts";
import { unlessAbsent } from "../../lib/support/missing_files.ts";
import { diskError } from "../../lib/support/storage/disk.ts";

/** Values by lower-case key, whatever their section. A repeated key has a line for each. */
export type Config = Map<string, string>;

export function parseConfig(bytes: Uint8Array, path: string): Config {
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  const config: Config = new Map();
  new TextDecoder(encoding).decode(bytes).split(/\r\n?|\n/).forEach((raw, index) => {
    const line = raw.trim();
    if (/^($|[#;[])/.test(line)) return;
    const entry = /^(?:export\s+)?([^=:]+?)\s*[=:]\s*(?:"(.*?)"|'(.*?)'|(.*?))(?:\s+[#;].*)?$/.exec(
      line,
    );
    // The line itself is not shown, as it may hold a secret.
    if (!entry) throw new UsageError(`Cannot read ${path}: line ${index + 1} is not KEY = VALUE.`);
    const key = entry[1].toLowerCase().replaceAll("-", "_");
    const value = entry[2] ?? entry[3] ?? entry[4];
    if (value) config.set(key, config.has(key) ? `${config.get(key)}\n${value}` : value);
  });
  return config;
}

/** Reads the named file, or else `dl.cfg` or `dwh.cfg` from the first folder that has one. */
export function loadConfig(named: string | undefined, folders: string[]): Config {
  const paths = named
    ? [resolve(folders[0], named)]
    : folders.flatMap((folder) => ["dl.cfg", "dwh.cfg"].map((name) => resolve(folder, name)));
  for (const path of paths) {
    try {
      const bytes = unlessAbsent(() => Deno.readFileSync(path));
      if (bytes) return parseConfig(bytes, path);
    } catch (error) {
      throw diskError("read", path, error);
    }
  }
  if (named) throw new UsageError(`There is no config file at ${paths[0]}.`);
  return new Map();
}
