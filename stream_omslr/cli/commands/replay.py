"""stream-omslr replay"""

from typing import Any

import click

from ..options import shared as options


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE_OR_STATE...")
@options.engine
@options.penalty
@options.shown_k
@options.option("--no-check", is_flag=True, help="Skip the comparison with batch OMSLR.")
@options.plot
@options.reading
@options.workers
@options.as_json
def replay(files: tuple[str, ...], **values: Any) -> None:
    """Stream history, print its alerts and check it against batch OMSLR.

    Every tick and every k is compared; a mismatch exits with 1. A state folder is replayed with the settings
    stored in it, and its stored events are compared too.
    """
    from ...research.replay import replay as work
    from .file_jobs import FileJobs

    jobs = FileJobs(work, files, values)
    jobs.run(lambda record: jobs.output.write([record]))
    jobs.finish()
