-- One row for each span of time in which a user was free or paid, numbered from 1.
-- A span holds from valid_from until just before valid_to, which is null for the current one.
-- It reads all events, because a user may change level and never play a song.
-- key: user_id, span
WITH changes AS (
  SELECT user_id, level, event_id, event_time
  FROM events
  WHERE user_id IS NOT NULL AND level IS NOT NULL
  -- event_id is in the order of time, and also settles ties within a millisecond.
  QUALIFY level IS DISTINCT FROM lag(level) OVER (PARTITION BY user_id ORDER BY event_id)
)
SELECT
  user_id,
  row_number() OVER in_order AS span,
  level,
  event_time AS valid_from,
  lead(event_time) OVER in_order AS valid_to
FROM changes
WINDOW in_order AS (PARTITION BY user_id ORDER BY event_id)
