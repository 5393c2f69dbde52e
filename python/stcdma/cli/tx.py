"""`stcdma tx`."""

import click

from ..io.chunks import Chunk, Description
from ..io.outputs import Outputs
from ..io.writer import create_recording
from ..phy.framing import split_payload
from ..phy.transmitter import Transmission
from .console import counted, say
from .options import DECIBELS, Link, link_options, overwrite_option


@click.command()
@click.argument("destination", metavar="OUT")
@click.option("--payload", required=True, metavar="FILE")
@click.option("--user", type=int, default=0)
@click.option("--users", type=int)
@click.option("--others-db", type=DECIBELS, default=0.0)
@link_options
@overwrite_option
def command(
    destination: str,
    payload: str,
    user: int,
    users: int | None,
    others_db: float,
    link: Link,
    overwrite: bool,
) -> None:
    """Send a file."""
    profile = link.profile()
    description = Description(profile.tx_antennas, profile=profile, user=user)
    with open(payload, "rb") as file, Outputs([payload], overwrite, say) as outputs:
        payloads = split_payload(file, profile.packet_bytes)
        transmission = Transmission(profile, payloads, user, users, others_db)
        with create_recording(destination, description, outputs, is_generated=True) as sink:
            for samples in transmission:
                sink.write(Chunk(samples))
    say(f"sent {counted(transmission.framer.data_packets, 'packet')}")
