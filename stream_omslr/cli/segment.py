"""stream-omslr segment"""

from typing import Any

import click

from ..errors import UsageError
from . import options
from .options import option

_COLUMNS = ["file", "symbol", "start", "stop", "start_time", "end_time", "slope", "intercept", "move", "r2", "sse"]


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@option("-k", type=click.IntRange(1), help="The number of segments.")
@option("--max-gmse", type=click.FloatRange(0), help="Use the fewest segments with at most this mean squared error.")
@option(
    "--penalty", type=options.PENALTY, metavar="P|auto", help="Use each segment that saves this much squared error."
)
@option("--x", type=click.Choice(["index", "time"]), default="index", help="Fit lines over the rows, or their times.")
@option("--joined", is_flag=True, help="Make each line meet the next.")
@option("--max-segments", type=click.IntRange(1), help="The largest k to try when it is not given.")
@options.min_length
@options.log
@option("--csv", metavar="OUT", help="Write the segments as CSV; - is standard output.")
@options.plot
@options.reading
@options.workers
@options.as_json
def segment(files: tuple[str, ...], **values: Any) -> None:
    """Cut price files into their best straight segments.

    Without -k, --max-gmse or --penalty, k is chosen. FILE may be a folder, a glob, or - for standard input.
    """
    if values["k"] is not None and values["max_gmse"] is not None:
        raise UsageError("give -k or --max-gmse, not both")
    if values["penalty"] is not None and any(values[name] is not None for name in ("k", "max_gmse", "max_segments")):
        raise UsageError("--penalty sets the number of segments; drop -k, --max-gmse and --max-segments, or --penalty")
    from ..history.segmenting import segment_file
    from ..report.spreadsheet import csv_rows
    from .file_jobs import FileJobs

    jobs = FileJobs(segment_file, files, values)
    is_printed = values["csv"] != "-"
    with csv_rows(values["csv"], _COLUMNS) as write_row:

        def take(record: dict[str, Any]) -> None:
            jobs.output.write([record] * is_printed)
            for part in record["segments"]:
                write_row(record | part)

        jobs.run(take)
        jobs.finish(with_summary=values["as_json"] and is_printed)
