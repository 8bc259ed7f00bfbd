import { deepStrictEqual, doesNotMatch, equal, match, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import {
  fingerprint,
  inputOf,
  play,
  ROOT,
  SAMPLE,
  song,
  tempFolder,
  writeFiles,
} from "../lib/testing/fixtures.ts";
import { mockBucket, refusal } from "../lib/testing/mock_bucket.ts";
import {
  copyFolder,
  localS3,
  python,
  RUN_SPARKIFY,
  s3Env,
  s3Folder,
  sparkify,
} from "../lib/testing/services.ts";
import { parseConfig } from "./cli/config_file.ts";
import { helpText } from "./cli/help.ts";
import { progressLine } from "./cli/progress.ts";
import { S3_KEYS } from "./dev/tools/s3_server.ts";
import { capture } from "./setup/process.ts";

const input = inputOf([song()], [play(), play({ song: "JÓGA" })]);
const { accessKeyId, secretAccessKey } = S3_KEYS;

async function assertFails(args, status, message, options) {
  const { code, out, err } = await sparkify(args, options);
  deepStrictEqual([code, out], [status, ""], err);
  match(err, message);
  doesNotMatch(err, /\n\s+at |hush/);
}

Deno.test("every command has help with examples, and a version", async () => {
  for (const name of ["etl", "verify", "query", "report", "ddl", "generate"]) {
    match(
      (await sparkify([name, "--help"])).out,
      new RegExp(`Usage: sparkify ${name}.*Examples:\n  sparkify ${name}`, "s"),
    );
  }
  match((await sparkify(["--help"])).out, /Commands:\n {2}etl /);
  for (const args of [["--version"], ["etl", "--version"]]) {
    match((await sparkify(args)).out, /^sparkify \d+\.\d+\.\d+\n$/);
  }
  match((await sparkify(["query", "--list"])).out, /^top-artists +the most played/);
});

Deno.test("help fits 80 columns, lists each option once, and has the S3 options apart", async () => {
  const overview = (await sparkify(["--help"])).out;
  doesNotMatch(overview, /.{81}/);
  const names = overview.match(/(?<=^ {2})\w+(?= {2})/gm);
  ok(names.includes("etl") && names.includes("generate"));
  for (const name of names) {
    const { command } = await import(`./${name}.ts`);
    const help = helpText(`sparkify ${name}`, command);
    doesNotMatch(help, /.{81}/);
    deepStrictEqual(
      help.match(/(?<=^ {2}--)\S+/gm).sort(),
      [...Object.keys(command.flags), "help"].sort(),
    );
    match(help, /\n\nS3:\n(.+\n)* {2}--endpoint URL/);
    const unwrapped = help.replace(/( \\)?\n {4,}/g, " ");
    for (const { help } of Object.values(command.flags)) ok(unwrapped.includes(help), help);
    for (const example of command.examples) ok(unwrapped.includes(example), example);
  }
});

Deno.test("etl's help begins with a few everyday options", async () => {
  const [, , first, ...others] = (await sparkify(["etl", "--help"])).out.split("\n\n");
  match(first, /^Options:\n {2}--input .*--output .*--dry-run .*--models /s);
  for (const group of [first, ...others]) ok(group.match(/^ {2}\S/gm).length <= 12, group);
});

Deno.test("wrong usage exits 2, and suggests what was meant", async () => {
  await assertFails(["etl", "--ouput", "x"], 2, /no option --ouput\. Did you mean --output\?/);
  await assertFails(["etl", "-input", "x"], 2, /Did you mean --input\?/);
  await assertFails(["verfy"], 2, /Did you mean verify\?/);
  await assertFails(["etl", "--input", "--full"], 2, /--input needs a value/);
  await assertFails(["etl", "--match", "fuzzy"], 2, /--match is one of exact, loose/);
  await assertFails(["etl", "--max-rejects", "some"], 2, /a count or a percentage/);
  await assertFails(["etl", "--songs", input], 2, /give --input, or --logs/);
  await assertFails(["etl", "--master", "yarn"], 2, /needs --engine spark/);
  await assertFails(["etl", "--config", "none.cfg"], 2, /no config file/);
  await assertFails(["etl", "raw"], 2, /Unexpected argument "raw"/);
});

Deno.test("missing input gets a short message, and leaves no folder behind", async () => {
  const cwd = writeFiles({ "raw/song_data/.keep": "", "raw/log_data/.keep": "" });
  await assertFails(
    ["etl", "--input", "nowhere"],
    1,
    /Cannot find .*_data or .*-data in .*nowhere\. Check --input/,
    { cwd },
  );
  await assertFails(["etl", "--input", "raw"], 1, /There are no input files in/, { cwd });
  deepStrictEqual([...Deno.readDirSync(cwd)].map(({ name }) => name), ["raw"]);
});

Deno.test("S3 trouble gets a short message that says what to do", async () => {
  const s3 = await localS3();
  const etl = (output) => ["etl", "--input", input, "--output", output];
  await assertFails(etl("s3://no-such/lake"), 1, /the bucket no-such does not exist/, {
    env: s3Env(s3),
  });
  await assertFails(["etl", "--input", "s3://no-such"], 1, /the bucket no-such does not exist/, {
    env: s3Env(s3),
  });
  await assertFails(etl(s3Folder()), 1, /credentials were refused/, {
    env: { ...s3Env(s3), AWS_SECRET_ACCESS_KEY: "hush" },
  });
  await assertFails(
    [...etl(s3Folder()), "--endpoint", s3.endpoint],
    1,
    /no AWS credentials were found.*--anonymous/,
  );
  await assertFails(["etl", "--input", s3Folder(), "--anonymous"], 1, /denied to unsigned/, {
    env: s3Env(s3),
  });
});

Deno.test("--anonymous reads public input unsigned, and still signs for the lake", async () => {
  const s3 = await localS3();
  const raw = await copyFolder(input, s3Folder("public"), s3);
  equal(
    (await sparkify(["etl", "--input", raw, "--anonymous", "--endpoint", s3.endpoint])).code,
    0,
  );
  const { out } = await sparkify(["etl", "--input", raw, "--anonymous", "--output", s3Folder()], {
    env: s3Env(s3),
  });
  match(out, /songplays {2}2 rows.*S3 +\d+ requests: .*\d+ GET/s);
});

Deno.test("keys and locations come from dl.cfg or a profile, and reach no output or file", async () => {
  const s3 = await localS3();
  const output = s3Folder();
  const cwd = writeFiles({
    "dl.cfg":
      `[AWS]\r\naws_access_key_id='${accessKeyId}'\r\nAWS_SECRET_ACCESS_KEY = "${secretAccessKey}"\r\n[IO]\r\nINPUT_DATA=${input}\r\noutput: ${output}\r\n`,
    "aws": `[work]\naws_access_key_id=${accessKeyId}\naws_secret_access_key=${secretAccessKey}\n`,
  });
  const env = { AWS_ENDPOINT_URL: s3.endpoint };
  const built = await sparkify(["etl"], { cwd, env });
  equal(built.code, 0, built.err);
  match((await sparkify(["query", "top-artists"], { cwd, env })).out, /Björk +1/);
  const byProfile = { ...env, AWS_SHARED_CREDENTIALS_FILE: join(cwd, "aws") };
  equal(
    (await sparkify(["verify", "--lake", output, "--profile", "work"], { env: byProfile })).code,
    0,
  );
  await assertFails(["verify"], 1, /credentials were refused/, {
    cwd,
    env: { ...s3Env(s3), AWS_SECRET_ACCESS_KEY: "hush" },
  });
  const copy = await copyFolder(output, tempFolder(), s3);
  const texts = Object.keys(await fingerprint(copy, undefined, () => true)).map((key) =>
    Deno.readTextFileSync(join(copy, key))
  );
  ok(![built.out, built.err, ...texts].join().includes(secretAccessKey));
});

Deno.test("a config file may be quoted, commented, in any case and in UTF-16", () => {
  const text =
    "\ufeff; note\n[default]\nKEY = 'a#b' # mine\nSecret=c/d+e=\nAWS_SESSION_TOKEN=\nLOG_DATA='s3://b/log_data'";
  for (const encoding of ["utf8", "utf16le"]) {
    deepStrictEqual([...parseConfig(Buffer.from(text, encoding), "")], [["key", "a#b"], [
      "secret",
      "c/d+e=",
    ], ["log_data", "s3://b/log_data"]]);
  }
});

Deno.test("a broken config line is named by number, and not shown", async () => {
  await assertFails(["etl"], 2, /dwh\.cfg: line 2 is not KEY = VALUE/, {
    cwd: writeFiles({ "dwh.cfg": "[AWS]\nhush" }),
  });
});

Deno.test("flags outrank the environment, which outranks the config file", async () => {
  const cwd = writeFiles({ "dl.cfg": `match = loose\nLOG_DATA = nowhere` });
  const matched = async (flags, env) =>
    JSON.parse((await sparkify(["etl", "--input", input, "--json", ...flags], { cwd, env })).out)
      .matched;
  const exact = { SPARKIFY_MATCH: "exact" };
  deepStrictEqual([
    await matched([], {}),
    await matched([], exact),
    await matched(["--match", "loose"], exact),
  ], [2, 1, 2]);
});

Deno.test("deno task takes paths from where it was typed", async () => {
  const cwd = await copyFolder(input, tempFolder());
  const task = (...args) =>
    capture(Deno.execPath(), ["task", "--config", join(ROOT, "deno.json"), ...args], { cwd });
  match(
    await task("etl", "--input", ".", "--output", "my lake"),
    /2 read = 2 kept \+ 0 other events \+ 0 duplicates \+ 0 rejected/,
  );
  match(await task("verify", "--lake", `file://${cwd}/my%20lake`), /The lake is sound/);
  writeFiles({ "my lake/users/part-00000.snappy.parquet": null }, cwd);
  const { code, out } = await sparkify(["verify", "--lake", "my lake"], { cwd });
  deepStrictEqual([code, out.split(":", 2).join()], [
    1,
    "missing, users/part-00000.snappy.parquet",
  ]);
});

Deno.test("progress shows rate and time left, and redraws one line only on a terminal", async () => {
  equal(
    progressLine({ step: "reading", done: 2e8, total: 9e8, unit: "bytes" }, 2),
    "Reading 200 of 900 MB, 100 MB/s, 7.0 s left",
  );
  const args = ["etl", "--input", SAMPLE, "--output"];
  match(
    (await sparkify([...args, tempFolder()])).err,
    /^Reading .* MB\nBuilding .* days\nPublishing .* files\n$/,
  );
  const script =
    "import json, os, pty, sys; seen = []; pty.spawn(sys.argv[1:], lambda fd: seen.append(os.read(fd, 9999)) or (b' ' if seen[-1] else b'')); print(json.dumps(b''.join(seen).decode()))";
  const command = [
    "env",
    "TERM=xterm",
    Deno.execPath(),
    ...RUN_SPARKIFY,
    ...args,
    tempFolder(),
  ];
  const screen = await python(["-c", script], command);
  ok(screen.includes("\r\x1b[KBuilding") && screen.includes("\r\x1b[KUpdated the lake"), screen);
});

const ON_TERMINAL = `
import json, os, pty, subprocess, sys, termios
screen, terminal = pty.openpty()
termios.tcsetwinsize(terminal, (24, int(sys.argv[1])))
subprocess.Popen(sys.argv[2:], stdout=terminal, stderr=subprocess.DEVNULL)
os.close(terminal)
seen = b""
try:
    while chunk := os.read(screen, 9999):
        seen += chunk
except OSError:
    pass
print(json.dumps(seen.decode().replace("\\r", "")))`;

Deno.test("output fits a terminal's width or COLUMNS, and is never wrapped for a program", async () => {
  const lake = ["--lake", tempFolder()];
  const onTerminal = (width, args, COLUMNS = "") =>
    python(["-c", ON_TERMINAL], [
      String(width),
      "env",
      `COLUMNS=${COLUMNS}`,
      Deno.execPath(),
      ...RUN_SPARKIFY,
      ...args,
      ...lake,
    ]);
  const words = (text) => text.split(/\s+/);
  doesNotMatch(await onTerminal(60, ["etl", "--input", input]), /.{61}/);
  for (const args of [["status"], ["query", "--list"]]) {
    const screen = await onTerminal(60, args);
    const { out } = await sparkify([...args, ...lake], { env: { COLUMNS: "60" } });
    doesNotMatch(screen, /.{61}/);
    match(out, /.{61}/);
    deepStrictEqual(words(screen), words(out));
  }
  const plays = ["query", "FROM songplays"];
  const { out } = await sparkify([...plays, ...lake], { env: { COLUMNS: "80" } });
  match(out, /^ +songplay_id .* month\n(.+\n){3}\(2 rows\)\n$/);
  equal(await onTerminal(80, plays, 500), out);
  const unsized = await onTerminal(0, plays);
  match(unsized, /^-- row 1 -{71}\nsongplay_id +1542024000000000000\n/);
  const file = join(tempFolder(), "plays.txt");
  await onTerminal(80, [...plays, "--out", file]);
  equal(Deno.readTextFileSync(file), out);
});

Deno.test("generate makes the bundled sample again, and never writes over input", async () => {
  const output = tempFolder();
  await sparkify(["generate", "--output", output, "--all-pages"]);
  const inputs = (key) => /^(song|log)_data\//.test(key);
  deepStrictEqual(
    await fingerprint(output, undefined, inputs),
    await fingerprint(SAMPLE, undefined, inputs),
  );
  await assertFails(["generate", "--output", output], 1, /exists\. Choose another --output/);
  const other = tempFolder();
  await sparkify([
    "generate",
    "--output",
    other,
    "--seed",
    "2",
    "--events",
    "999",
    "--songs",
    "7",
    "--days",
    "3",
  ]);
  const { records } = JSON.parse((await sparkify(["etl", "--input", other, "--json"])).out);
  deepStrictEqual([records.logs.read, records.songs.kept], [999, 7]);
});

Deno.test("the options on unread keys stand in the config file, and can be unset", async () => {
  const input = inputOf([song({ genre: "pop" })], [play({ ip: "x", on: true, device: "tv" })]);
  const lake = join(tempFolder(), "lake");
  const settings =
    "keep_song_field = genre\nkeep_field = on:boolean\ndrop_field = ip\nextra_column = true\n";
  const config = join(writeFiles({ "lake.cfg": settings }), "lake.cfg");
  const optionsAfter = async (...flags) => {
    equal((await sparkify(["etl", "--input", input, "--lake", lake, ...flags])).code, 0);
    const { options } = JSON.parse((await sparkify(["status", "--lake", lake, "--json"])).out);
    return ["keep-song-field", "drop-field", "extra-column"].map((flag) => options[flag]);
  };
  deepStrictEqual(await optionsAfter("--config", config), ["genre", "ip", "on"]);
  deepStrictEqual(await optionsAfter(), ["genre", "ip", "on"]);
  match(
    (await sparkify(["ddl", "--lake", lake])).out,
    /`on` boolean[^]*`genre` string[^]*`extra` string/,
  );
  const unset = ["--keep-song-field", "none", "--drop-field", "none", "--no-extra-column"];
  deepStrictEqual(await optionsAfter(...unset), ["none", "none", "off"]);
});

Deno.test("ddl and generate say why they are slow on a bucket that throttles", async () => {
  await Promise.all(
    [["ddl", "--lake"], ["generate", "--songs", "1", "--days", "1", "--output"]].map(
      async (words) => {
        let until;
        const refuse = () =>
          Date.now() < (until ??= Date.now() + 12_000) && refusal(503, "SlowDown");
        await using bucket = await mockBucket({ refuse });
        const { err } = await sparkify([...words, bucket.url], { env: s3Env(bucket.s3) });
        match(err, /is throttling requests/);
      },
    ),
  );
});
