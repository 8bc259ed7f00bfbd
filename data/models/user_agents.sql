-- One row for each user agent. Join it to events or songplays on user_agent.
-- The order of the cases matters: Edge also claims to be Chrome, and Chrome to be Safari.
-- key: user_agent
SELECT
  user_agent,
  CASE
    WHEN regexp_matches(user_agent, 'Edg(e|A|iOS)?/') THEN 'Edge'
    WHEN regexp_matches(user_agent, 'OPR/|Opera') THEN 'Opera'
    WHEN regexp_matches(user_agent, 'Firefox/|FxiOS/') THEN 'Firefox'
    WHEN contains(user_agent, 'Chromium/') THEN 'Chromium'
    WHEN regexp_matches(user_agent, 'Chrome/|CriOS/') THEN 'Chrome'
    WHEN contains(user_agent, 'Safari/') THEN 'Safari'
    WHEN regexp_matches(user_agent, 'MSIE |Trident/') THEN 'Internet Explorer'
    ELSE 'Other'
  END AS browser,
  CASE
    WHEN regexp_matches(user_agent, 'iPhone|iPad|iPod') THEN 'iOS'
    WHEN contains(user_agent, 'Android') THEN 'Android'
    WHEN contains(user_agent, 'Windows') THEN 'Windows'
    WHEN contains(user_agent, 'Macintosh') THEN 'macOS'
    WHEN contains(user_agent, 'CrOS') THEN 'ChromeOS'
    WHEN contains(user_agent, 'Linux') THEN 'Linux'
    ELSE 'Other'
  END AS system,
  CASE
    WHEN contains(user_agent, 'iPad') THEN 'tablet'
    WHEN system = 'iOS' OR contains(user_agent, 'Mobile') THEN 'phone'
    WHEN system = 'Android' THEN 'tablet'
    WHEN system = 'Other' THEN 'other'
    ELSE 'desktop'
  END AS device
FROM (SELECT DISTINCT user_agent FROM events WHERE user_agent IS NOT NULL)
