"""Tables as CSV files that are safe to open in a spreadsheet."""

from typing import TYPE_CHECKING, Any

from vi_engine.support.files import PathLike, write_atomically

if TYPE_CHECKING:
    import pandas as pd


def write_table(table: "pd.DataFrame", path: PathLike) -> None:
    """Write the columns of `table`, not its index, atomically.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    safe = table.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "fiubM":
            safe.isetitem(position, safe.iloc[:, position].map(_as_text))
    write_atomically(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(value: Any) -> Any:
    formula = isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r")
    return f"'{value}" if formula else value
