"""A Parquet file as comma-separated text, which Arrow writes in bulk. It is then read like any other table."""

import contextlib
import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from fluidopt.errors import InputError
from fluidopt.files.text import MAX_FILE_BYTES

# Each column of a batch has a fixed cost, so a wide table's batches must not be short.
_BATCH_CELLS, _FEWEST_ROWS = 1 << 22, 2_000


def parquet_text(data: bytes, name: str) -> str:
    """The first line holds the headings. The index of a data frame comes first, as pandas would write it."""
    # This teaches Arrow pandas' type for periods, which it would otherwise read as whole numbers.
    pa.array(pd.PeriodIndex([], freq="D"))
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        width = len(file.schema_arrow)
        # As text, a cell takes two bytes or more.
        _require_room(2 * file.metadata.num_rows * width, name)
        stored = json.loads((file.schema_arrow.metadata or {}).get(b"pandas", "{}"))
        text, done = io.BytesIO(), 0
        for batch in file.iter_batches(max(_BATCH_CELLS // max(width, 1), _FEWEST_ROWS), use_threads=False):
            table = _indexed(batch, stored.get("index_columns", []), done, file.metadata.num_rows)
            pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=not done))
            done += len(batch)
            _require_room(text.tell(), name)
        return text.getvalue().decode()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{name}: the file is damaged or is not Parquet ({str(error).strip()})") from None


def _require_room(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name}: as text it passes the limit of {MAX_FILE_BYTES >> 20} MB")


def _indexed(batch: pa.RecordBatch, index: list[str | dict[str, int]], start: int, total: int) -> pa.Table:
    """The rows from `start` on, with the index first. pandas stores a range by its ends, and not as a column."""
    names = batch.schema.names
    headings, columns = [], []
    for level in index:
        if isinstance(level, str):
            headings.append("" if level.startswith("__index_level_") else level)
            columns.append(batch.column(level))
            continue
        labels = range(level["start"], level["stop"], level["step"])
        # Row numbers say nothing, and a range of another length was left by an earlier state of the table.
        if len(labels) == total and (level["name"] is not None or labels != range(total)):
            headings.append("" if level["name"] is None else str(level["name"]))
            columns.append(pa.array(labels[start : start + len(batch)]))
    for heading, column in zip(names, batch.columns, strict=True):
        if heading not in index:
            headings.append(heading)
            columns.append(column)
    return pa.table([_plain(column) for column in columns], names=headings)


def _plain(column: pa.Array) -> pa.Array:
    """The column in a type whose text means what its values do."""
    kind = column.type
    if pa.types.is_integer(kind):
        return column
    if pa.types.is_dictionary(kind):
        return _plain(column.dictionary_decode())
    if pa.types.is_floating(kind):
        column = column.cast(pa.float32()) if pa.types.is_float16(kind) else column
        # Whole numbers are spelled out, since they may be ids.
        column = pc.if_else(pc.is_nan(column), None, column)
        with contextlib.suppress(pa.ArrowInvalid):
            return column.cast(pa.int64())
        return column
    if pa.types.is_timestamp(kind):
        with contextlib.suppress(pa.ArrowInvalid):
            column = column.cast(pa.timestamp("s", kind.tz))
        return pc.replace_substring_regex(column.cast(pa.string()), " 00:00:00$", "")
    if pa.types.is_duration(kind) or isinstance(kind, pa.BaseExtensionType):
        # These are stored as bare counts, which must not pass for numbers.
        values = column.to_pandas()
        return pa.array(values.astype(str).to_numpy(object), pa.string(), mask=values.isna().to_numpy())
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([f"#{kind}"] * len(column))
