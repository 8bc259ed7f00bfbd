/**
 * The layout of the memory that the WebAssembly kernel and the fast decoder share. Both TypeScript
 * and AssemblyScript read this file, so it holds only whole numbers. Addresses and offsets are in
 * bytes, and the fields of each structure are 32-bit words.
 */

/**
 * The fields of a step of a template, which is literal text and then a slot for a value. A root is
 * a step that only points to next steps.
 */
export const STEP_LENGTH = 0;
export const STEP_SLOT = 4;
export const STEP_NEXT = 8;
/** The step to try if the literal does not match. */
export const STEP_ALTERNATIVE = 12;
/** For a `LIST` slot the root of its items' templates, and for `END` the template's plan. */
export const STEP_DETAIL = 16;
export const STEP_LITERAL = 20;

/**
 * What a slot accepts: a value, the items of an array, a logger's prefix, or nothing at the end of
 * the template. The escaped ones are for JSON that is inside a string.
 */
export const VALUE = 0;
export const ESCAPED_VALUE = 1;
export const LIST = 2;
export const ESCAPED_LIST = 3;
export const PREFIX = 4;
export const END = 5;

/**
 * The fields of a `DecodePlan`. At `PLAN_SLOTS` are the slots of the fields, then the leaf slots.
 */
export const PLAN_NUMBER = 0;
export const PLAN_ROLE = 4;
export const PLAN_IS_CERTAIN = 8;
export const PLAN_LINES = 12;
export const PLAN_LEAF_COUNT = 16;
export const PLAN_STEP_COUNT = 20;
export const PLAN_SLOTS = 24;

/** The roles of a plan: an event or song, a shipper's own object, or a wrapper around records. */
export const RECORD = 0;
export const CONTROL_RECORD = 1;
export const WRAPPER = 2;

/** The fields of a matched value. Its counts include all values before it in the run. */
export const VALUE_START = 0;
export const VALUE_END = 4;
export const VALUE_LINES = 8;
export const VALUE_RECORDS = 12;
export const VALUE_ROWS = 16;
/** The indentation of its line, or -1 if the run began on that line. */
export const VALUE_INDENT = 20;
export const VALUE_FLAGS = 24;
export const VALUE_BYTES = 28;

/** The flags of a matched value: it follows a logger's prefix, or has an event with no page. */
export const PREFIXED = 1;
export const PAGELESS = 2;

/**
 * The fields of an interned token, which is the JSON text of a value. Its code is an index in its
 * column's dictionary, or for a page one of the page types below.
 */
export const TOKEN_CODE = 0;
export const TOKEN_KEY = 4;
export const TOKEN_BYTES = 8;

/** The code of a token that has not been decoded yet. */
export const UNKNOWN = -1;
/** The page types. */
export const NO_PAGE = 0;
export const PLAY = 1;
export const OTHER_PAGE = 2;

/**
 * The fields of a deferred cell, which the kernel leaves for TypeScript to convert: its row, the
 * addresses of its text, and its token if it has one.
 */
export const DEFERRED_ROW = 0;
export const DEFERRED_START = 4;
export const DEFERRED_END = 8;
export const DEFERRED_TOKEN = 12;
export const DEFERRED_BYTES = 16;

export const MAX_FIELDS = 128;
export const MAX_SLOTS = 512;
export const MAX_LEVELS = 8;
export const MAX_RUN_VALUES = 256;
export const MAX_RUN_RECORDS = 4096;
export const MAX_PREFIX_BYTES = 2048;
export const MAX_LIST_BYTES = 4 << 20;
/** A wrapper up to this size is judged whole. A longer one is judged by this much, and streamed. */
export const HEAD_BYTES = 64 << 10;
export const TABLE_BUCKETS = 1 << 17;

// The regions of the memory follow. It never grows, and only the pages that are used cost anything.

/** The page that the kernel stopped at because it is unknown, laid out as a deferred cell. */
export const PAGE_QUERY = 1024;
/** The matched values of the run. */
export const VALUES = PAGE_QUERY + DEFERRED_BYTES;
/** The number of the plan of each record of the run. */
export const RECORD_PLANS = VALUES + MAX_RUN_VALUES * VALUE_BYTES;
/** The page type of each row of the run. It is `PLAY` wherever the page decides nothing. */
export const ROW_PAGES = RECORD_PLANS + MAX_RUN_RECORDS * 4;
/** The index of the column that each wanted field fills. */
export const FIELD_COLUMNS = ROW_PAGES + MAX_RUN_RECORDS * 4;
/** The column that was converted last. */
export const COLUMN = FIELD_COLUMNS + MAX_FIELDS * 4;
/** The deferred cells of that column. */
export const DEFERRED = COLUMN + MAX_RUN_RECORDS * 8;
/** The start and end of each slot of the value that is being matched. */
export const SPANS = DEFERRED + MAX_RUN_RECORDS * DEFERRED_BYTES;
/** The start and end of each cell of the run, row by row. */
export const CELLS = SPANS + (MAX_LEVELS + 2) * MAX_SLOTS * 8;
/** The hash table of the tokens. */
export const TABLE = CELLS + MAX_RUN_RECORDS * MAX_FIELDS * 8;
/** The interned tokens. */
export const TOKENS = TABLE + TABLE_BUCKETS * 4;
/** The tree of templates. */
export const TEMPLATES = TOKENS + (4 << 20);
/** For each row of the run, the address in `SLOT_STARTS` of its own. */
export const ROW_STARTS = TEMPLATES + (3 << 20);
/** The start of each slot of each row of the run, row by row. */
export const SLOT_STARTS = ROW_STARTS + MAX_RUN_RECORDS * 4;
/** The input text. It takes the rest of the memory. */
export const WINDOW = SLOT_STARTS + MAX_RUN_RECORDS * MAX_SLOTS * 4;
export const MEMORY_BYTES = 40 << 20;
