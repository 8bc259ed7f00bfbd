"""Reads Delta tables with delta-rs, DuckDB, Polars and Spark, and prints JSON.

    compare CASES JARS   what each reader gets wrong, against the plain tables
    loop TABLE STOP      the counts that three of them see, until the file STOP exists
    meddle READ WRITTEN  has delta-rs write both tables' checkpoints, after a commit to the second
"""
import json
import os
import sys
from collections import Counter
from datetime import datetime
from importlib.resources import files

import deltalake
import duckdb
import polars
import pyarrow.dataset as ds
import pyarrow.parquet as pq

os.environ["TZ"] = "UTC"
duck = duckdb.connect(config={"autoinstall_known_extensions": False})
duck.sql(f"LOAD '{next((files('duckdb_extension_delta') / 'extensions').glob('*/delta.*'))}'")
duck.sql("SET TimeZone = 'UTC'")


def by_delta_rs(path, version, column=None, value=None):
    where = column and (ds.field(column).is_null() if value is None else ds.field(column) == value)
    return deltalake.DeltaTable(path, version=version).to_pyarrow_dataset().to_table(filter=where)


def by_duckdb(path, version, column=None, value=None):
    scan = f"FROM delta_scan('{path}'" + ("" if version is None else f", version = {version}") + ")"
    where = column and f" WHERE {column} " + ("IS NULL" if value is None else "= ?")
    return duck.execute(scan + (where or ""), [] if value is None else [value]).to_arrow_table()


def by_polars(path, version, column=None, value=None):
    rows = polars.scan_delta(path, version=version)
    if column:
        of = polars.col(column)
        rows = rows.filter(of.is_null() if value is None else of == value)
    return rows.collect().to_arrow()


def start_spark(jars, scratch):
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.extraClassPath": os.pathsep.join(jars),
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.warehouse.dir": scratch,
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": "1",
        # Compiling a query takes far longer than interpreting it on so few rows.
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.codegen.factoryMode": "NO_CODEGEN",
        # This is the default of Spark 3.5, which then refuses a time before 1900.
        "spark.sql.parquet.datetimeRebaseModeInRead": "EXCEPTION",
        "spark.databricks.delta.snapshotPartitions": "1",
    }
    return SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()


def spark_reader(spark):
    def read(path, version, column=None, value=None):
        options = {} if version is None else {"versionAsOf": version}
        rows = spark.read.format("delta").options(**options).load(path)
        return (rows.where(rows[column].eqNullSafe(value)) if column else rows).toArrow()

    return read


READERS = {"delta-rs": by_delta_rs, "DuckDB": by_duckdb, "Polars": by_polars}


def plain_rows(lake, table):
    """By the manifest, which has a partition value whole where its folder's name does not."""
    rows = []
    for group, listed in json.load(open(f"{lake}/_meta/manifest.json"))["groups"].items():
        for file in listed if group.split("/")[0] == table else []:
            read = ds.dataset([f"{lake}/{file['key']}"], partitioning="hive", partition_base_dir=lake)
            for row in read.to_table().to_pylist():
                ids = {"artist_id": str(row["artist_id"])} if "artist_id=" in file["key"] else {}
                rows.append({**row, **ids, **file.get("partition", {})})
    return rows


def bag(rows):
    return Counter(frozenset(row.items()) for row in rows)


def filters(rows):
    """Each column's least and greatest value, where wrong statistics would lose a row, and null."""
    for column in rows[0] if rows else []:
        values = [row[column] for row in rows if row[column] is not None]
        yield from ((column, value) for value in {None, *([min(values), max(values)] if values else [])})


def wrong_statistics(path, version):
    """Of the log's JSON, against the values in the files."""
    table = deltalake.DeltaTable(path, version=version)
    for line in open(f"{path}/_delta_log/{table.version():020}.json"):
        if not (add := json.loads(line).get("add")):
            continue
        stats, data = json.loads(add["stats"]), pq.ParquetFile(f"{path}/{add['path']}").read()
        if stats["numRecords"] != data.num_rows:
            yield f"{add['path']}: numRecords"
        for field, column in zip(data.schema, data.columns):
            values = [value for value in column.to_pylist() if value is not None]
            bounds = [stats[end].get(field.name) for end in ["minValues", "maxValues"]]
            right = [min(values), max(values)] if values else [None, None]
            if str(field.type).startswith("timestamp"):
                bounds = [text and datetime.fromisoformat(text) for text in bounds]
                if str(field.type) != "timestamp[us, tz=UTC]":
                    yield f"{add['path']}: {field.name} is {field.type}"
            is_cut = any(isinstance(one, str) and len(one.encode()) > 64 for one in right)
            if not (bounds[0] <= right[0] and bounds[1] >= right[1] if is_cut else bounds == right):
                yield f"{add['path']}: {field.name} has {bounds}, not {right}"
            if stats["nullCount"][field.name] != column.null_count:
                yield f"{add['path']}: nulls of {field.name}"


def faults_of(case, by_spark):
    path, version = case["path"], case.get("version")
    if case["table"].startswith("models/"):  # Its statistics are only row counts.
        rows = pq.read_table(f"{case['plain']}/{case['table']}").to_pylist()
    else:
        rows = plain_rows(case["plain"], case["table"])
        yield from wrong_statistics(path, version)
    asked = [(None, None), *map(tuple, case.get("filters", []))]
    asked = [(column, int(value) if column else None) for column, value in asked]
    for name, read in {**READERS, **({"Spark": by_spark} if case.get("spark") else {})}.items():
        more = filters(rows) if case.get("bounds") and name != "Spark" else []
        for column, value in [*asked, *more]:
            right = bag(row for row in rows if not column or row[column] == value)
            try:
                found = bag(read(path, version, column, value).to_pylist())
            except Exception as error:
                yield f"{name}, {column} = {value!r}: {str(error)[:500]}"
                continue
            if found != right:
                yield f"{name}, {column} = {value!r}: {list(found - right)[:1]} for {list(right - found)[:1]}"


def compare(cases, jars):
    cases = json.loads(cases)
    spark = start_spark(json.loads(jars), os.getcwd())
    faults = [f"{case['name']}: {fault}" for case in cases for fault in faults_of(case, spark_reader(spark))]
    for case in cases:
        if case.get("plainBySpark"):
            found = spark.read.parquet(f"{case['plain']}/{case['table']}").toArrow().to_pylist()
            if bag(found) != bag(plain_rows(case["plain"], case["table"])):
                faults.append(f"{case['name']}: Spark reads other rows from the plain table")
    opened = {}
    for case in cases:
        for column, value in case.get("filters", []):
            table = deltalake.DeltaTable(case["path"], version=case.get("version"))
            fragments = table.to_pyarrow_dataset().get_fragments(ds.field(column) == int(value))
            opened[case["name"]] = [len(list(fragments)), len(table.file_uris())]
    return {"faults": faults[:20], "opened": opened}


def loop(path, stop):
    open(f"{stop}.ready", "w").close()
    seen = {name: [] for name in READERS}
    while True:
        last = os.path.exists(stop)
        for name, read in READERS.items():
            seen[name].append(read(path, None).num_rows)
        if last:
            return seen


def meddle(read, written):
    deltalake.write_deltalake(written, by_delta_rs(written, None), mode="append")
    for path in [read, written]:
        deltalake.DeltaTable(path).create_checkpoint()


print(json.dumps({"compare": compare, "loop": loop, "meddle": meddle}[sys.argv[1]](*sys.argv[2:])), flush=True)
# Native threads of these libraries can abort an orderly exit.
os._exit(0)
