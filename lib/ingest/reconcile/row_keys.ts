/** Says which columns tell whether an old row of the state and a fresh one are the same record. */
import { isDeepStrictEqual } from "node:util";
import { INPUT_SCHEMAS, type InputName } from "../../lake/manifest/sources.ts";
import type { Plan } from "../../lake/writing/plan.ts";
import { isSameAdapter } from "../../mapping/adapter_code.ts";
import {
  type FieldMapping,
  fieldsOf,
  idColumns,
  mappingFor,
  pathsOf,
} from "../../mapping/field_mapping.ts";
import type { Field } from "../../mapping/input_schema.ts";
import { EVENT_CONTENT, EVENT_KEY } from "../../tables/distinct_events.ts";
import { keptName } from "../../tables/kept_fields.ts";
import { PLAY_IDENTITY } from "../../tables/plays.ts";

export interface RowKeys {
  /** Rows that agree in these are one event, or one catalog record. */
  key: string[];
  /** Rows that agree in these are identical. */
  values: string[];
  /** A changed file still has an old row if it has one that agrees with it in these. */
  same: string[];
  /** Failing that, rows are paired one for one by each of these in turn. See `pairing.ts`. */
  similar: string[][];
  /** Set if that needs an item number, because the columns of `similar` say too little. */
  needsItem?: boolean;
  /** Whether a column is now read from another path. Such columns are in none of the lists. */
  remapped: boolean;
  /** Whether the state has only the plays of some old source, without the columns of events. */
  playsOnly?: boolean;
}

/**
 * Another adapter may change any column. These are taken to stay, as they say which event or song
 * a row is. If they do change, a kept row is doubled, which is better than a lost one.
 */
const SAME_UNDER_ANY_ADAPTER = [
  ...["ts", "page", "item_in_session", "played_title", "played_artist"],
  ...["song_id", "title", "artist_name"],
];

/** The columns that two mappings read from different paths, or through different adapters. */
export function columnsRemapped(name: InputName, a: FieldMapping, b: FieldMapping): string[] {
  const [before, now] = [a, b].map((one) => mappingFor(INPUT_SCHEMAS[name], one).adapter);
  const isReadapted = (column: string): boolean =>
    !isSameAdapter(before, now) && !SAME_UNDER_ANY_ADAPTER.includes(column);
  const schema = INPUT_SCHEMAS[name];
  const pathsIn = (mapping: FieldMapping, field: Field): string[] =>
    fieldsOf(schema, mapping).includes(field) ? pathsOf(mapping, field.key) : [];
  return schema.fields.filter((field) =>
    isReadapted(field.column) || !isDeepStrictEqual(pathsIn(a, field), pathsIn(b, field))
  )
    .map(({ column }) => column);
}

/** The columns that this run reads from other paths than the lake's rows were read from. */
export function remappedColumns({ base, job }: Plan, name: InputName): string[] {
  return columnsRemapped(name, base.options, job.options);
}

/** Returns the columns by which this run compares the rows of an input. */
export function rowKeys(plan: Plan, name: InputName, playsOnly: boolean): RowKeys {
  // These two decide where a row is stored, so rows that differ in them can never be compared.
  const remapped = remappedColumns(plan, name).filter((column) =>
    !["ts", "song_id"].includes(column)
  );
  if (remapped.includes("page")) remapped.push("other_page");
  const comparable = (columns: string[]): string[] =>
    columns.filter((column) => !remapped.includes(column));
  const columns = comparable(
    fieldsOf(INPUT_SCHEMAS[name], plan.job.options).map(({ column }) => column),
  );
  const [keptBefore, keptNow] = [plan.base, plan.job]
    .map(({ options }) => mappingFor(INPUT_SCHEMAS[name], options).keptFields);
  const keptInBoth = keptNow
    .filter((field) => keptBefore.some((old) => isDeepStrictEqual(old, field))).map(keptName);
  if (name === "songs") {
    // Under `keep` a song's earlier record stays beside the new one, as a spelling to match.
    const same = plan.rules.missingInput === "keep" ? columns : ["song_id"];
    const values = [...columns, ...keptInBoth];
    return { key: columns, values, same, similar: [], remapped: remapped.length > 0 };
  }
  const key = comparable([...EVENT_KEY, ...idColumns(plan.job.options)]);
  const values = [
    ...key,
    ...columns.filter((column) => !playsOnly || !EVENT_CONTENT.includes(column)),
    ...keptInBoth,
  ];
  const identity = comparable(PLAY_IDENTITY);
  // The place in the session stands in for a remapped user or session, but not for both.
  const needsItem = identity.length < PLAY_IDENTITY.length;
  const ofSamePage = comparable([...identity, "other_page"]);
  const similar = identity.length < 2 ? [] : [ofSamePage, ...needsItem ? [] : [identity]];
  return {
    key,
    values: [...new Set(values)],
    same: key,
    similar,
    needsItem,
    remapped: remapped.length > 0,
    playsOnly,
  };
}
