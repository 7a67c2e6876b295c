"""The TSV tables of the check command: those of ``to_data_frame``, for any number of files."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..bids.tsv import format_rows
from ..fileio.atomic import replacing
from ..quality.report_data import report_from_dict
from ..quality.report_tables import COLUMNS, TABLE_NAMES, table_rows
from .check_output import CheckResult

#: Not ``channels.tsv``, which in a BIDS dataset would apply to every recording below it.
FILE_NAME = "qc-{}.tsv"
_FIRST_COLUMNS = b"path\tchannel\t"


@contextmanager
def writing_tables(folder: Path) -> Iterator[Callable[[CheckResult], None]]:
    """Yield a function that appends a recording's rows, so that a cohort need not fit in memory.

    Earlier tables are replaced only at the end, and other files never.
    """
    paths = {table: folder / FILE_NAME.format(table) for table in TABLE_NAMES}
    for path in filter(Path.exists, paths.values()):
        with path.open("rb") as earlier:
            if earlier.read(len(_FIRST_COLUMNS)) not in (b"", _FIRST_COLUMNS):
                raise FileExistsError(
                    f"{path} exists and is no table of check's. Give --tsv another folder."
                )
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = {table: stack.enter_context(replacing(path)) for table, path in paths.items()}
        for table, file in files.items():
            file.write(format_rows([("path", *COLUMNS[table])]).encode())

        def append(result: CheckResult) -> None:
            report = report_from_dict(result)
            for table, file in files.items():
                rows = ((result["path"], *row) for row in table_rows(report, table))
                file.write(format_rows(rows).encode())

        yield append
