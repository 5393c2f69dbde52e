"""The record types, which GRC's block files reach as `stcdma._ports` to size their ports."""

from .downlink import covariance_type, estimate_type, frame_type
from .records import soft_frame_type
from .uplink import estimated_frame_type, matched_frame_type, uplink_frame_type

__all__ = [
    "covariance_type",
    "estimate_type",
    "estimated_frame_type",
    "frame_type",
    "matched_frame_type",
    "soft_frame_type",
    "uplink_frame_type",
]
