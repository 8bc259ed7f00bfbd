/**
 * Resolves a command's settings from its flags, the environment and the config file, in that order.
 */
import { distance } from "fastest-levenshtein";
import { resolve } from "node:path";
import { UsageError } from "../../lib/support/errors.ts";
import { unlessAbsent } from "../../lib/support/missing_files.ts";
import {
  type Access,
  normalizeLocation,
  type S3Options,
} from "../../lib/support/storage/location.ts";
import { type Config, loadConfig } from "./config_file.ts";
import type { Flags, Parsed } from "./flags.ts";

/** The folder of `deno.json`. In the binary it is a virtual one. */
export const PROJECT: string = resolve(import.meta.dirname ?? ".", "../..");

/**
 * Returns the folder where the user typed the command. `deno task` changes to the project folder,
 * and puts the original one in `INIT_CWD`.
 */
function userFolder(): string {
  const cwd = Deno.cwd();
  const inProject = !Deno.build.standalone &&
    Deno.realPathSync(cwd) === unlessAbsent(() => Deno.realPathSync(PROJECT));
  return (inProject && Deno.env.get("INIT_CWD")) || cwd;
}

/** A command's settings: flags, over environment variables, over the config file. */
export class Arguments {
  readonly operands: string[];
  #folder = userFolder();
  #config: Config;

  constructor(private parsed: Parsed, private flags: Flags) {
    this.operands = parsed.operands;
    this.#config = flags.config
      ? loadConfig(this.all("config").at(-1) ?? Deno.env.get("SPARKIFY_CONFIG"), [
        this.#folder,
        Deno.cwd(),
      ])
      : new Map();
  }

  /** Every value given on the command line for a flag. */
  all(name: string): string[] {
    return this.parsed.values.get(name) ?? [];
  }

  /** The first value of the first of these keys that the config file has. */
  #configured(...keys: string[]): string | undefined {
    return keys.map((key) => this.#config.get(key)).find(Boolean)?.split("\n")[0];
  }

  /** The value from each source, strongest first. */
  #layers(name: string): (string | undefined)[] {
    const { env = [], config } = this.flags[name];
    const key = name.replaceAll("-", "_");
    if (!config) return [this.all(name).at(-1)];
    return [
      this.all(name).at(-1),
      [`SPARKIFY_${key.toUpperCase()}`, ...env].map((name) => Deno.env.get(name)).find(Boolean),
      this.#configured(key, ...config),
    ];
  }

  /**
   * Returns where a setting came from: 0 for a flag, 1 for the environment, 2 for the config file,
   * and `Infinity` if it is not set.
   */
  rank(name: string): number {
    const index = this.#layers(name).findIndex(Boolean);
    return index < 0 ? Infinity : index;
  }

  text(name: string): string | undefined {
    return this.#layers(name).find(Boolean);
  }

  /** A setting that may be repeated: as a flag, as a key of the file, or in a variable's lines. */
  list(name: string): string[] | undefined {
    const [, variable] = this.#layers(name);
    const lines = (variable ?? this.#config.get(name.replaceAll("-", "_")))?.split("\n");
    return this.all(name).length ? this.all(name) : lines?.map((one) => one.trim()).filter(Boolean);
  }

  /**
   * Returns a warning for each key of the config file that looks like a misspelled setting. Other
   * unknown keys are allowed, as other tools use the same file.
   */
  misspelledKeyWarnings(): string[] {
    const settings = Object.entries(this.flags).filter(([, { config }]) => config)
      .flatMap(([name, { config }]) => [name.replaceAll("-", "_"), ...config!]);
    return [...this.#config.keys()].filter((key) => key.length > 4 && !settings.includes(key))
      .flatMap((key) => {
        const near = settings.find((setting) => distance(key, setting) <= 2);
        return near ? `The config file's key ${key} is no setting. Did you mean ${near}?` : [];
      });
  }

  /** Returns whether a switch is on. */
  on(name: string): boolean {
    const text = this.text(name) ?? "false";
    if (/^(true|yes|on|1|false|no|off|0)$/i.test(text)) return /^(true|yes|on|1)$/i.test(text);
    throw new UsageError(`The setting ${name} is true or false, not "${text}".`);
  }

  number(name: string, { whole = true, min = 1 } = {}): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const value = Number(text.replaceAll("_", ""));
    if (value >= min && (whole ? Number.isSafeInteger(value) : value < 1e6)) return value;
    const expected = whole ? "a whole number" : "a number";
    throw new UsageError(`--${name} is ${expected} from ${min} up, not "${text}".`);
  }

  location(name: string): string | undefined {
    const text = this.text(name);
    return text && normalizeLocation(text, this.#folder);
  }

  /** The lake that a flag names, or the default one. */
  lake(name = "lake"): string {
    return this.location(name) ?? resolve("data/lake");
  }

  /** `s3`, for a command that has no progress display. Its notices go to stderr. */
  noticingAccess(): Access {
    return { ...this.s3(), notice: (message) => console.error("%s", message) };
  }

  s3(): S3Options {
    const accessKeyId = this.#configured("aws_access_key_id", "access_key_id", "key");
    const secretAccessKey = this.#configured(
      "aws_secret_access_key",
      "secret_access_key",
      "secret",
    );
    const fromEnvironment = Deno.env.get("AWS_ACCESS_KEY_ID") || Deno.env.get("AWS_PROFILE");
    const outranked = !!fromEnvironment || this.rank("profile") < 2;
    if (!outranked && !accessKeyId !== !secretAccessKey) {
      throw new UsageError(
        "The config file needs both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither.",
      );
    }
    const sessionToken = this.#configured("aws_session_token", "session_token");
    const requestPayer = this.text("request-payer");
    if (requestPayer !== undefined && requestPayer !== "requester") {
      throw new UsageError(`--request-payer takes only "requester", not "${requestPayer}".`);
    }
    return {
      region: this.text("region"),
      endpoint: this.text("endpoint"),
      profile: fromEnvironment && this.rank("profile") > 1 ? undefined : this.text("profile"),
      credentials: !outranked && accessKeyId && secretAccessKey
        ? { accessKeyId, secretAccessKey, sessionToken }
        : undefined,
      anonymous: this.on("anonymous"),
      timeout: this.number("timeout", { whole: false, min: 0.1 }),
      sse: this.text("sse") as S3Options["sse"], // the store checks it
      sseKmsKeyId: this.text("sse-kms-key-id"),
      requestPayer,
      caBundle: this.location("ca-bundle"),
    };
  }
}
