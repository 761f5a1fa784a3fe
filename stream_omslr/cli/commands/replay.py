"""stream-omslr replay"""

import click

from ...options.chosen import Options
from ...report import Record
from ..options.declaring import DETECTING, READING, WORKERS, command


@command(DETECTING, READING, WORKERS, ["alert", "params", "penalty", "k", "no_check", "plot", "as_json"])
@click.argument("files", nargs=-1, required=True, metavar="FILE_OR_STATE...")
def replay(files: tuple[str, ...], options: Options) -> None:
    """Stream history, print its alerts and check it against batch OMSLR.

    Every tick and every k is compared; a mismatch exits with 1. A state folder is replayed with the settings
    stored in it, and its stored events are compared too. With --alert, it ends with how often each has fired.
    """
    from ...research.frequency import Frequencies
    from ...research.replay import replay as work
    from .file_jobs import FileJobs

    jobs = FileJobs(work, files, options)
    frequencies = Frequencies()

    def take(record: Record) -> None:
        if record["event"] == "frequency":
            frequencies.add(record)
        else:
            jobs.output.write([record])

    jobs.run(take)
    jobs.output.write(frequencies.records)
    jobs.finish()
