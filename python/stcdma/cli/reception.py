"""What `rx` says once it has finished."""

from collections.abc import Sequence
from typing import Any

from ..phy.profile import Profile
from ..phy.status import Status
from .console import counted
from .payload_files import PayloadFiles


def was_heard(status: Status) -> bool:
    """Whether any of the user's packets, data or idle fill, passed its CRC."""
    return status.first_sequence >= 0


def is_complete(status: Status) -> bool:
    """Whether every packet arrived, from the transmitter's first to the idle fill at the end."""
    return status.first_sequence == 0 and not status.lost_packets and status.idle


def user_summaries(statuses: Sequence[Status], files: PayloadFiles) -> list[dict[str, Any]]:
    return [
        status.to_json()
        | {
            "bytes": files.byte_counts[status.user],
            "complete": is_complete(status),
            "output": str(files.paths[status.user]) if files.paths else None,
        }
        for status in statuses
        if was_heard(status)
    ]


def describe(summary: dict[str, Any]) -> str:
    """One user's summary as a line of text."""
    received = f"{counted(summary['packets'], 'packet')} ({counted(summary['bytes'], 'byte')})"
    parts = [received + (f" to {summary['output']}" if summary["output"] else "")]
    parts.append(f"{summary['lost_packets']:,} lost")
    if summary["first_sequence"]:
        parts.append(f"{summary['first_sequence']:,} sent before the first one heard")
    if not summary["idle"]:
        parts.append("the end of the transmission was not heard")
    if summary["sinr_db"] is not None:
        parts.append(f"SINR {summary['sinr_db']:.1f} dB")
    return f"user {summary['user']}: {', '.join(parts)}"


def failure(statuses: Sequence[Status], profile: Profile, source: str) -> str | None:
    """Why nothing arrived and what to check, or None if something did."""
    if any(map(was_heard, statuses)):
        return None
    if any(status.frames for status in statuses):
        return (
            f"found {profile.waveform} frames in {source}, but no packet passed its CRC; check "
            f"that --user, --modulation ({profile.modulation}), --fec ({profile.fec}) and "
            f"--packet-bytes ({profile.packet_bytes}) are the transmitter's, and the signal's level"
        )
    return (
        f"no signal found in {source}; check that --waveform ({profile.waveform}), --user, the "
        "sample rate and the frequency are the transmitter's, and for bare samples --format and "
        "--antennas"
    )
