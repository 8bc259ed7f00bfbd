"""Opens a DuckDB database, runs a script in it, and prints the answers to some queries as JSON.

    DATABASE SCRIPT QUERIES ENVIRONMENT   the last two are JSON; a query that fails gives its error

Extensions come from their pinned Python packages, and are never downloaded.
"""
import json
import os
import sys
from importlib.resources import files

database, script, queries, environment = sys.argv[1:]
os.environ.update(json.loads(environment))

import duckdb

duck = duckdb.connect(database, config={"autoinstall_known_extensions": False})
for name in ["httpfs", "aws", "delta"]:
    duck.sql(f"LOAD '{next((files(f'duckdb_extension_{name}') / 'extensions').glob(f'*/{name}.*'))}'")
duck.execute(script)


def answer(query):
    try:
        return duck.execute(query).fetchall()
    except duckdb.Error as error:
        return str(error)


print(json.dumps([answer(query) for query in json.loads(queries)]))
