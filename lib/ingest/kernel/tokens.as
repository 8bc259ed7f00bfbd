/**
 * Interns tokens, which are the JSON texts of values, so that a value which repeats is decoded
 * once. This is only a cache, of a fixed size: the caller clears it when it is full, and a token
 * that finds no bucket is decoded again.
 */
import {
  TABLE,
  TABLE_BUCKETS,
  TEMPLATES,
  TOKEN_BYTES,
  TOKEN_CODE,
  TOKEN_KEY,
  TOKENS,
  UNKNOWN,
} from "./memory_map";

const MAX_TOKENS = TABLE_BUCKETS / 8 * 5;
const MAX_TOKEN_BYTES = 4096;
const MAX_PROBES = 32;
/** A bucket has a token's address in these bits, and part of its hash in the others. */
const ADDRESS = (1 << 24) - 1;

let count = 0;
let free = TOKENS;

export function clearTokens(): void {
  if (count) memory.fill(TABLE, 0, TABLE_BUCKETS * 4);
  count = 0;
  free = TOKENS;
}

export function tokensAreFull(): bool {
  return count >= MAX_TOKENS || free + 2 * MAX_TOKEN_BYTES > TEMPLATES;
}

/** Up to 16 bytes, and zeros after them. */
@inline
function tailAt(at: i32, length: i32): v128 {
  const lanes = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  return v128.and(v128.load(at), i8x16.lt_s(lanes, i8x16.splat(<i8> length)));
}

@inline
function mix(hash: u64, bytes: v128): u64 {
  const low = (<u64> i64x2.extract_lane(bytes, 0) ^ hash) * 0x9e3779b97f4a7c15;
  const high = <u64> i64x2.extract_lane(bytes, 1) * 0xc2b2ae3d27d4eb4f;
  return rotl<u64>(low, 32) + rotl<u64>(high, 19);
}

@inline
export function hashOf(field: i32, start: i32, length: i32): i32 {
  const tailOffset = length - 1 & ~15;
  let hash = <u64> field;
  for (let at = 0; at < tailOffset; at += 16) hash = mix(hash, v128.load(start + at));
  return <i32> (mix(hash, tailAt(start + tailOffset, length - tailOffset)) * 0x9e3779b97f4a7c15 >> 32);
}

function bucketOf(hash: i32, probe: i32): i32 {
  return TABLE + ((hash >> 7) + probe & TABLE_BUCKETS - 1) * 4;
}

/**
 * Prefetches the memory that `intern` will read. Many of these loads in a row wait for memory
 * together, since no branch depends on them. WebAssembly has no prefetch instruction, so the caller
 * must store the result, or the compiler would remove the loads.
 */
@inline
export function prefetch(hash: i32, length: i32): i32 {
  const token = load<i32>(bucketOf(hash, 0)) & ADDRESS;
  return load<i32>(token) + load<i32>(token + (length & MAX_TOKEN_BYTES - 1), TOKEN_BYTES + 12);
}

/** The address of a field's token, which is added if it is new, or 0 if there is no room. */
@inline
export function intern(field: i32, start: i32, length: i32, hash: i32): i32 {
  if (length > MAX_TOKEN_BYTES) return 0;
  const key = field << 16 | length;
  const tailOffset = length - 1 & ~15;
  const tail = tailAt(start + tailOffset, length - tailOffset);
  const hashBits = hash & ~ADDRESS;
  for (let probe = 0; probe < MAX_PROBES; probe++) {
    const bucket = bucketOf(hash, probe);
    const entry = load<i32>(bucket);
    const token = entry & ADDRESS;
    if (!entry) return add(bucket, hashBits, key, start, tailOffset, tail);
    if ((entry & ~ADDRESS) != hashBits || load<i32>(token, TOKEN_KEY) != key) continue;
    let differs = v128.xor(tail, v128.load(token + tailOffset, TOKEN_BYTES));
    for (let at = 0; at < tailOffset; at += 16) {
      differs = v128.or(
        differs,
        v128.xor(v128.load(start + at), v128.load(token + at, TOKEN_BYTES)),
      );
    }
    if (!v128.any_true(differs)) return token;
  }
  return 0;
}

function add(bucket: i32, hashBits: i32, key: i32, start: i32, tailOffset: i32, tail: v128): i32 {
  if (tokensAreFull()) return 0;
  const token = free;
  store<i32>(bucket, hashBits | token);
  store<i32>(token, UNKNOWN, TOKEN_CODE);
  store<i32>(token, key, TOKEN_KEY);
  for (let at = 0; at < tailOffset; at += 16) v128.store(token + at, v128.load(start + at), TOKEN_BYTES);
  v128.store(token + tailOffset, tail, TOKEN_BYTES);
  free += TOKEN_BYTES + tailOffset + 16;
  count++;
  return token;
}
