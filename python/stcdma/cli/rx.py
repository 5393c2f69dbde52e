"""`stcdma rx`."""

from pathlib import Path

import click
from gnuradio import gr

from ..blocks.receiver import Receiver
from ..io.chunk_blocks import ChunkSource
from ..io.outputs import Outputs
from ..io.reader import open_recording
from .console import ExitCode, print_json, say
from .options import Link, format_option, json_option, link_options, overwrite_option
from .payload_files import PayloadFiles
from .reception import describe, failure, is_complete, user_summaries
from .running import run_flowgraph


@click.command()
@click.argument("source", metavar="IN")
@click.option("--output", "-o", type=click.Path(path_type=Path), metavar="FILE")
@click.option("--user", default="0")
@click.option("--antennas", type=int)
@click.option("--users", type=int)
@click.option("--estimator")
@click.option("--detector")
@click.option("--strict", is_flag=True)
@format_option
@link_options
@json_option
@overwrite_option
def command(
    source: str,
    output: Path | None,
    user: str,
    antennas: int | None,
    users: int | None,
    estimator: str | None,
    detector: str | None,
    strict: bool,
    format_name: str | None,
    link: Link,
    as_json: bool,
    overwrite: bool,
) -> int:
    """Receive packets."""
    stream = open_recording(source, format_name, antennas)
    profile = link.profile(stream.description.profile)
    wanted = int(user) if user.isdecimal() else user
    with (
        Outputs(stream.files, overwrite, say) as outputs,
        PayloadFiles(output, wanted, profile, outputs) as files,
    ):
        receiver = Receiver(
            profile,
            wanted,
            antennas=stream.description.antennas,
            users=users,
            estimator=estimator,
            detector=detector,
            on_packet=files.write,
        )
        block, top = ChunkSource(stream.description, stream.chunks), gr.top_block()
        for port in range(stream.description.antennas):
            top.connect((block, port), (receiver, port))
        run_flowgraph(top, block.end, files.flush)
        if error := block.error or receiver.error:
            raise error
        statuses = receiver.statuses()
        summaries = user_summaries(statuses, files)
    if as_json:
        print_json({"users": summaries})
    for summary in summaries:
        say(describe(summary))
    if problem := failure(statuses, profile, source):
        say(problem)
        return ExitCode.NO_SIGNAL
    return ExitCode.INCOMPLETE if strict and not all(map(is_complete, statuses)) else 0
