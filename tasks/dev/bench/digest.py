"""Prints each table's row count and an order-free hash of its cells. Usage: digest.py LAKE."""

import sys

import duckdb

db = duckdb.connect()
db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
for table in ("songplays", "users", "songs", "artists", "time", "events"):
    rows = db.read_parquet(f"{sys.argv[1]}/{table}/**/*.parquet", hive_partitioning=True)
    cells = ", ".join(f'"{name}"::TEXT' for name in sorted(rows.columns))
    print(table, *rows.aggregate(f"count(*), sum(hash({cells}))").fetchone())
