"""stream-omslr segment"""

import click

from ...errors import UsageError
from ...options.chosen import Options, flag_of, names_in
from ...options.table import FitOptions
from ...report import Record
from ..options.declaring import READING, WORKERS, command, declared

_FOR_PRICES = ["time_column", "date_order", "timezone", "wide", "splits"]
_COLUMNS = ["file", "symbol", "start", "stop", "start_time", "end_time", "slope", "intercept", "move", "r2", "sse"]


@command(
    names_in(FitOptions),
    READING,
    WORKERS,
    ["log", "splits", "plot", "threads", "as_json"],
    declared("k", help="The number of segments."),
    declared("penalty", help="Use each segment that saves this much squared error."),
    declared("max_segments", default=None, help="The largest k to try when it is not given."),
    declared(
        "min_length",
        type=click.IntRange(1),
        default=None,
        help="Fewest points in a segment. Default: 2, or with --continuous 1.",
    ),
    declared("csv", help="Write the segments as CSV; - is standard output."),
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def segment(files: tuple[str, ...], options: Options) -> None:
    """Cut price files into their best straight segments.

    Without -k, --max-gmse or --penalty, k is chosen. FILE may be a folder, a glob, or - for standard input.
    """
    if options.k is not None and options.max_gmse is not None:
        raise UsageError("give -k or --max-gmse, not both")
    if options.penalty is not None and options.given_among(["k", "max_gmse", "max_segments"]):
        raise UsageError("--penalty sets the number of segments; drop -k, --max-gmse and --max-segments, or --penalty")
    if options.continuous and options.joined:
        raise UsageError("give --continuous, which finds the best corners, or --joined, not both")
    if not options.continuous and (options.effort is not None or options.min_length == 1):
        raise UsageError("--effort and --min-length 1 need --continuous; add it, or drop them")
    if options.corners == "anywhere" and not options.continuous:
        raise UsageError("--corners anywhere needs --continuous; add it, or drop --corners")
    is_curve = options.x not in ("index", "time")
    if is_curve and (unused := options.given_among(_FOR_PRICES)):
        raise UsageError(f"--x {options.x} reads no times or prices, so {flag_of(unused[0])} has no effect; drop it")
    columns = list(_COLUMNS)
    if is_curve or options.intervals or options.corners == "anywhere":
        columns += ["start_x", "end_x"]
    if options.intervals:
        columns += ["start_low", "start_high", "slope_error"]
    from ...report.spreadsheet import csv_rows
    from ...research.segmenting import segment_file
    from .file_jobs import FileJobs

    jobs = FileJobs(segment_file, files, options)
    is_printed = options.csv != "-"
    with csv_rows(options.csv, columns) as write_row:

        def take(record: Record) -> None:
            if is_printed:
                jobs.output.write([record])
            for part in record["segments"]:
                write_row(record | part)

        jobs.run(take)
        jobs.finish(with_summary=options.as_json and is_printed)
