-- A check selects bad rows. These are the users whose plays in sessions and in songplays differ.
WITH
  summed AS (SELECT user_id, sum(plays) AS in_sessions FROM sessions GROUP BY user_id),
  counted AS (
    SELECT user_id, count(*) AS in_songplays
    FROM songplays
    WHERE user_id IS NOT NULL AND session_id IS NOT NULL
    GROUP BY user_id
  )
SELECT user_id, in_sessions, in_songplays
FROM summed FULL JOIN counted USING (user_id)
WHERE coalesce(in_sessions, 0) <> coalesce(in_songplays, 0)
