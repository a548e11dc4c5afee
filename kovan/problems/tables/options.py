"""The options that settle how an ambiguous table is read."""

from typing import Annotated, Literal

from pydantic import Field

from kovan.inputs.fields import Label, Model, one_of

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}

Delimiter = Literal["tab", "semicolon", "pipe", "comma", "space"]
RowNumber = Annotated[int, Field(ge=1, le=10**9)]


class TableOptions(Model):
    """Each is worked out from the file unless it is given. Rows are numbered as in an editor."""

    encoding: Label | None = None
    """Such as `utf-8`, `cp1252` or `cp1254`."""
    delimiter: Annotated[Delimiter, one_of("delimiter", DELIMITERS)] | None = None
    decimal: Annotated[Literal["point", "comma"], one_of("mark", ["point", "comma"])] | None = None
    """The decimal mark. The other one may then group thousands."""
    header_row: Annotated[int, Field(ge=0, le=10**9)] | None = None
    """The row that names the columns, or 0 if none does."""
    first_row: RowNumber | None = None
    """The first row of data."""
    last_row: RowNumber | None = None
    """The last row of data."""
    sheet: Label | None = None
    """The name of a workbook's sheet."""
