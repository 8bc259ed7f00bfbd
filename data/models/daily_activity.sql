-- One row for each UTC day. A row needs only its own day's events, so a night builds only the
-- days that have changed.
-- by_day: day
-- key: day
SELECT
  event_time::DATE AS day,
  count(DISTINCT user_id) AS active_users,
  count(DISTINCT user_id) FILTER (level = 'paid') AS paid_users,
  count(songplay_id) AS plays,
  count(*) FILTER (page = 'Error') AS errors
FROM events
GROUP BY day
