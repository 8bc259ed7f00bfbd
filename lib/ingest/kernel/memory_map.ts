/**
 * The memory that the kernel and the fast decoder share. Both TypeScript and AssemblyScript read
 * this file, so it holds only whole numbers. Places are in bytes, and fields are 32-bit words.
 */

/** A step of a template: a literal, then a hole. A root is a step that has only next steps. */
export const STEP_LENGTH = 0;
export const STEP_HOLE = 4;
export const STEP_NEXT = 8;
/** The step to try if the literal does not fit. */
export const STEP_INSTEAD = 12;
/** For a list the root of its items, and for an end its shape. */
export const STEP_DETAIL = 16;
export const STEP_LITERAL = 20;

/** What a hole takes. Those that are escaped lie in a string of JSON. */
export const VALUE = 0;
export const ESCAPED_VALUE = 1;
export const LIST = 2;
export const ESCAPED_LIST = 3;
export const PREFIX = 4;
export const END = 5;

/** A shape, as `Shape` describes it. The holes of the fields come first, then the shut ones. */
export const SHAPE_NUMBER = 0;
export const SHAPE_ROLE = 4;
export const SHAPE_SURE = 8;
export const SHAPE_LINES = 12;
export const SHAPE_SHUT_COUNT = 16;
export const SHAPE_HOLES = 20;

export const RECORD = 0;
export const CONTROL = 1;
export const HOLDER = 2;

/** A matched value. Its counts include all before it in the run. */
export const VALUE_START = 0;
export const VALUE_END = 4;
export const VALUE_LINES = 8;
export const VALUE_RECORDS = 12;
export const VALUE_ROWS = 16;
/** That of its line, or -1 if the run began on that line. */
export const VALUE_INDENT = 20;
export const VALUE_FLAGS = 24;
export const VALUE_BYTES = 28;

export const PREFIXED = 1;
export const PAGELESS = 2;

/** An interned token. Its code is in a column's dictionary, or says what kind of page it is. */
export const TOKEN_CODE = 0;
export const TOKEN_KEY = 4;
export const TOKEN_BYTES = 8;

export const UNKNOWN = -1;
export const NO_PAGE = 0;
export const PLAY = 1;
export const OTHER_PAGE = 2;

/** A cell that the kernel leaves to the caller: its row, its span, and its token if it has one. */
export const ODD_ROW = 0;
export const ODD_START = 4;
export const ODD_END = 8;
export const ODD_TOKEN = 12;
export const ODD_BYTES = 16;

export const MOST_FIELDS = 128;
export const MOST_HOLES = 512;
export const MOST_LEVELS = 8;
export const MOST_RUN_VALUES = 256;
export const MOST_RUN_RECORDS = 4096;
export const MOST_PREFIX_BYTES = 2048;
export const MOST_LIST_BYTES = 4 << 20;
/** A wrapper up to this size is judged whole. A longer one is judged by this much, and streamed. */
export const HEAD_BYTES = 64 << 10;
export const TABLE_PLACES = 1 << 17;

/** Memory never grows, and only what is used of it costs anything. */
export const ASKED = 1024;
export const VALUES = ASKED + ODD_BYTES;
export const RECORD_SHAPES = VALUES + MOST_RUN_VALUES * VALUE_BYTES;
export const COLUMN = RECORD_SHAPES + MOST_RUN_RECORDS * 4;
export const ODD = COLUMN + MOST_RUN_RECORDS * 8;
export const SPANS = ODD + MOST_RUN_RECORDS * ODD_BYTES;
export const CELLS = SPANS + (MOST_LEVELS + 2) * MOST_HOLES * 8;
export const TABLE = CELLS + MOST_RUN_RECORDS * MOST_FIELDS * 8;
export const TOKENS = TABLE + TABLE_PLACES * 4;
export const TEMPLATES = TOKENS + (4 << 20);
export const WINDOW = TEMPLATES + (3 << 20);
export const MEMORY_BYTES = 32 << 20;
