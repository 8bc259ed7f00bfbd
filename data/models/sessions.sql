-- One row for each visit of a signed-in user. Users may share a session's number.
-- It is not built by day, because that would cut a session in two at midnight.
-- key: user_id, session_id
SELECT
  user_id,
  session_id,
  min(event_time) AS started,
  max(event_time) AS ended,
  date_diff('millisecond', started, ended) / 1000 AS seconds,
  count(*) AS events,
  count(songplay_id) AS plays
FROM events
WHERE user_id IS NOT NULL AND session_id IS NOT NULL
GROUP BY user_id, session_id
