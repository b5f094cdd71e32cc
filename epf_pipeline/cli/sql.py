from typing import Annotated

import duckdb
import typer

from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.cli.options import Format, LakePath, OutputFormat
from epf_pipeline.cli.output import note, print_rows
from epf_pipeline.errors import EpfError
from epf_pipeline.lake.lake import Lake

_TABLE_ROWS = 1000
_READING = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN, duckdb.StatementType.MULTI)


def command(
    query: Annotated[str, typer.Argument(help='One query in DuckDB\'s SQL. "SHOW TABLES" lists the tables.')],
    form: OutputFormat = Format.TABLE,
    lake: LakePath = None,
) -> None:
    """Run a read-only SQL query on the warehouse.

    Times are shown in UTC. A table shows the first 1,000 rows; CSV and JSON hold them all.
    """
    with up_to_date(Lake.open(lake, create=False)) as db:
        try:
            statements = db.extract_statements(query)
            # This only words the refusal: the connection itself allows no write. A PIVOT is of type MULTI.
            if not statements or statements[-1].type not in _READING:
                raise EpfError("The warehouse is read-only, and the query must return rows. Start it with SELECT.")
            result = db.execute(query)
            columns = [column[0] for column in result.description]
            rows = result.fetchmany(_TABLE_ROWS + 1) if form is Format.TABLE else result.fetchall()
        except duckdb.PermissionException:
            raise EpfError("A query can read the warehouse and no other file. Use a DuckDB client for those.") from None
        except duckdb.IOException as error:
            raise EpfError(f"The warehouse cannot be read: {error}. Run `epf repair`.") from None
        except duckdb.Error as error:
            raise EpfError(str(error)) from None
    cut = form is Format.TABLE and len(rows) > _TABLE_ROWS
    print_rows(columns, rows[:_TABLE_ROWS] if cut else rows, form, decimals=3)
    if cut:
        note(f"These are the first {_TABLE_ROWS:,} rows. --format csv prints them all.")
