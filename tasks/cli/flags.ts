/** Declares the flags that commands share, and parses a command line. */
import { parseArgs } from "node:util";
import { UsageError } from "../../lib/support/errors.ts";
import { suggestion } from "../../lib/support/suggestion.ts";

export interface Flag {
  /** What its value is called in the help. A flag without one is a switch. */
  value?: string;
  help: string;
  /** Its heading in the help. A command's everyday flags have none, and are listed first. */
  group?: string;
  /** Environment variables that set it, after `SPARKIFY_<NAME>`. */
  env?: string[];
  /** Config keys that set it, after its own name. Flags without this are for the command line. */
  config?: string[];
}

export type Flags = Record<string, Flag>;

export interface Usage {
  summary: string;
  /** What follows the options, if anything may. */
  operands?: string;
  flags: Flags;
  examples: string[];
}

/** Puts flags under a heading of the help. Headings appear in the order of their first flags. */
export function grouped(group: string, flags: Flags): Flags {
  return Object.fromEntries(
    Object.entries(flags).map(([name, flag]) => [name, { ...flag, group }]),
  );
}

export const S3_HEADING = "S3";

const S3_GROUP: Flags = grouped(S3_HEADING, {
  "region": {
    value: "NAME",
    help: "AWS region (a wrong one is corrected)",
    env: ["AWS_REGION", "AWS_DEFAULT_REGION"],
    config: ["aws_region", "aws_default_region", "region_name"],
  },
  "endpoint": {
    value: "URL",
    help: "an S3-compatible server",
    env: ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"],
    config: ["aws_endpoint_url", "endpoint_url"],
  },
  "profile": { value: "NAME", help: "a profile in ~/.aws", config: ["aws_profile"] },
  "anonymous": { help: "read a public bucket without credentials", config: [] },
  "timeout": {
    value: "SECONDS",
    help: "silence after which an S3 request is tried again (default 60)",
    config: [],
  },
  "sse": {
    value: "MODE",
    help: "encrypt what is written: AES256, aws:kms or aws:kms:dsse",
    config: [],
  },
  "sse-kms-key-id": { value: "KEY", help: "the KMS key to encrypt with", config: [] },
  "request-payer": { value: "requester", help: "pay for a Requester Pays bucket", config: [] },
  "ca-bundle": {
    value: "FILE",
    help: "the certificate authorities to trust",
    env: ["AWS_CA_BUNDLE"],
    config: ["aws_ca_bundle"],
  },
});

/** What every command needs to reach S3. The config file is one place for the keys. */
export const S3_FLAGS: Flags = {
  ...S3_GROUP,
  "config": { value: "FILE", help: "settings and keys (default dl.cfg or dwh.cfg, if present)" },
};

export const JSON_FLAG: Flags = { json: { help: "print the result as JSON" } };

export const OUTPUT_KEYS: string[] = ["output_data", "output_path"];

export const LAKE_FLAG: Flags = {
  lake: {
    value: "LOCATION",
    help: "the lake (default: where etl writes)",
    env: ["SPARKIFY_OUTPUT"],
    config: ["output", ...OUTPUT_KEYS],
  },
};

export interface Parsed {
  /** Every value given for each flag. A switch has `"true"`. */
  values: Map<string, string[]>;
  operands: string[];
}

export function parse(args: string[], { flags, operands }: Usage): Parsed {
  const options = Object.fromEntries(
    Object.entries(flags).map(([name, { value }]) =>
      [name, { type: value ? "string" : "boolean" }] as const
    ),
  );
  const parsed: Parsed = { values: new Map(), operands: [] };
  // `deno task etl -- --full` passes its `--` along.
  const given = args[0] === "--" && args[1]?.match(/^--[a-z]/) ? args.slice(1) : args;
  for (const token of parseArgs({ args: given, options, strict: false, tokens: true }).tokens) {
    if (token.kind === "positional") parsed.operands.push(token.value);
    if (token.kind !== "option") continue;
    const { name, value, rawName, inlineValue } = token;
    if (operands && !Object.hasOwn(flags, name) && /^--.*\n/.test(given[token.index])) {
      parsed.operands.push(given[token.index]); // SQL that starts with a comment
      continue;
    }
    if (!Object.hasOwn(flags, name)) {
      const typed = given[token.index].replace(/^-+|=.*/gs, "");
      const dashes = rawName.startsWith("--") ? "--" : "-";
      const hint = suggestion(typed, Object.keys(flags), "--");
      throw new UsageError(`There is no option ${dashes}${typed}.${hint}`);
    }
    if (flags[name].value && (!value || (!inlineValue && value.startsWith("--")))) {
      throw new UsageError(`--${name} needs a value: --${name} ${flags[name].value}.`);
    }
    if (!flags[name].value && value !== undefined) {
      throw new UsageError(`--${name} takes no value.`);
    }
    parsed.values.getOrInsert(name, []).push(value ?? "true");
  }
  if (parsed.operands.length && !operands) {
    throw new UsageError(`Unexpected argument "${parsed.operands[0]}". Options start with --.`);
  }
  return parsed;
}
