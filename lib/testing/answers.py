"""Prints Python DuckDB's answers over a lake's folders. Usage: answers.py LAKE STATEMENTS FILES

STATEMENTS and FILES are JSON lists. Each of FILES is a Parquet or Arrow file, whose rows follow.
"""

import datetime
import decimal
import json
import sys

import duckdb
import pyarrow
import pyarrow.ipc
import pyarrow.parquet

lake, statements, files = sys.argv[1:]
duckdb.sql("SET TimeZone = 'UTC'; SET default_null_order = 'nulls_last_on_asc_first_on_desc'")
for table in ("songplays", "users", "songs", "artists", "time", "events"):
    scan = f"read_parquet('{lake}/{table}/**/*.parquet')"
    last = [name for name in ("year", "artist_id", "month") if name in duckdb.sql(f"FROM {scan}").columns]
    last = [name for name in last if name != "artist_id" or table == "songs"]  # DuckDB sorts partition columns
    parts = [name if name == "artist_id" else f"{name}::INT AS {name}" for name in last]
    columns = f"* EXCLUDE ({', '.join(last)}), {', '.join(parts)}" if last else "*"
    duckdb.sql(f"CREATE VIEW {table} AS SELECT {columns} FROM {scan}")


def plain(value):
    if isinstance(value, pyarrow.MonthDayNano):
        value = datetime.timedelta(days=value.days, microseconds=value.nanoseconds // 1000)
    if isinstance(value, datetime.timedelta):
        return duckdb.execute("SELECT ?::TEXT", [value]).fetchone()[0]
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(timespec="milliseconds") + "Z"
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, (int, decimal.Decimal)) and abs(value) >= 2**53:
        return str(value)
    if isinstance(value, decimal.Decimal):
        return float(value)
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    return value


def read(path):
    return pyarrow.parquet.read_table(path) if path.endswith(".parquet") else pyarrow.ipc.open_file(path).read_all()


tables = [duckdb.sql(sql).to_arrow_table() for sql in json.loads(statements)] + [read(f) for f in json.loads(files)]
answers = [
    {"names": table.column_names, "rows": [plain(list(row)) for row in zip(*(c.to_pylist() for c in table.columns))]}
    for table in tables
]
print(json.dumps(answers))
