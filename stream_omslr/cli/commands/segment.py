"""stream-omslr segment"""

from typing import Any

import click

from ...errors import UsageError
from ..options import shared as options
from ..options.shared import option

_COLUMNS = ["file", "symbol", "start", "stop", "start_time", "end_time", "slope", "intercept", "move", "r2", "sse"]


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@option("-k", type=click.IntRange(1), help="The number of segments.")
@option("--max-gmse", type=click.FloatRange(0), help="Use the fewest segments with at most this mean squared error.")
@option(
    "--penalty", type=options.PENALTY, metavar="P|auto", help="Use each segment that saves this much squared error."
)
@option("--x", type=click.Choice(["index", "time"]), default="index", help="Fit lines over the rows, or their times.")
@option("--continuous", is_flag=True, help="Find the best lines that meet.")
@option("--effort", type=float, help="With --continuous, search so many times as long as usual for a proof.")
@option("--joined", is_flag=True, help="Keep the pivots of separate lines, and make each line meet the next.")
@option("--weights", metavar="COLUMN", help="Weigh each point by this column, such as volume; 0 leaves it out.")
@option("--ignore-spikes", is_flag=True, help="Leave out one or two points that leave the series and return.")
@option("--max-segments", type=click.IntRange(1), help="The largest k to try when it is not given.")
@option("--min-length", type=click.IntRange(1), help="Fewest points in a segment. Default: 2, or with --continuous 1.")
@options.log
@option("--csv", metavar="OUT", help="Write the segments as CSV; - is standard output.")
@options.plot
@options.reading
@options.workers
@options.threads
@options.as_json
def segment(files: tuple[str, ...], **values: Any) -> None:
    """Cut price files into their best straight segments.

    Without -k, --max-gmse or --penalty, k is chosen. FILE may be a folder, a glob, or - for standard input.
    """
    if values["k"] is not None and values["max_gmse"] is not None:
        raise UsageError("give -k or --max-gmse, not both")
    if values["penalty"] is not None and any(values[name] is not None for name in ("k", "max_gmse", "max_segments")):
        raise UsageError("--penalty sets the number of segments; drop -k, --max-gmse and --max-segments, or --penalty")
    if values["continuous"] and values["joined"]:
        raise UsageError("give --continuous, which finds the best corners, or --joined, not both")
    if not values["continuous"] and (values["effort"] is not None or values["min_length"] == 1):
        raise UsageError("--effort and --min-length 1 need --continuous; add it, or drop them")
    from ...report.spreadsheet import csv_rows
    from ...research.segmenting import segment_file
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
