"""The downlink receiver's stages as blocks. Between them, an item is one frame's record."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..detection import detector as detection
from ..detection.chain import DownlinkChain
from ..estimation import estimator as estimation
from ..estimation import tracker
from ..estimation.covariance import Covariance
from ..estimation.stacking import Stacking
from ..phy.frame import Frame
from ..phy.layout import FRAME_SYMBOLS
from ..phy.profile import Profile
from ..phy.signatures import signature_model
from ..phy.soft import DISPLAY_POINTS
from ..sync import synchroniser
from .front_end import FrontEndBlock
from .records import RecordType, soft_frame_type
from .stream import Batch, FlushingBlock, StreamBlock


def frame_type(profile: Profile, antennas: int) -> RecordType[Frame]:
    return RecordType(
        Frame,
        slots=(np.complex64, (FRAME_SYMBOLS, antennas * profile.chips)),
        follows_gap=(np.bool_, ()),
        start_sample=(np.int64, ()),
        carrier_offset=(np.float64, ()),
        clock_offset_ppm=(np.float64, ()),
    )


def covariance_type(profile: Profile, antennas: int, stacking: int | str) -> RecordType[Covariance]:
    parsed = Stacking.parse(stacking, signature_model(profile))
    size = tracker.vector_size(profile, antennas, parsed)
    return RecordType(
        Covariance,
        values=(np.complex64, (size, size)),
        count=(np.float64, ()),
        is_inverse=(np.bool_, ()),
        is_alamouti=(np.bool_, ()),
        follows_gap=(np.bool_, ()),
    )


def estimate_type(profile: Profile, antennas: int) -> RecordType[estimation.Estimate]:
    return RecordType(
        estimation.Estimate,
        channel=(np.complex64, (2, antennas, signature_model(profile).taps)),
        active=(np.bool_, (profile.max_users,)),
        rank=(np.int32, ()),
        eigenvalues=(np.float32, (DISPLAY_POINTS,)),
    )


class Synchroniser(FrontEndBlock[Frame]):
    """Samples in, a port an antenna; frames out. It demodulates OFDM or pulses, by the profile."""

    def __init__(self, profile: Profile, *, antennas: int = 1) -> None:
        stage = synchroniser.Synchroniser(profile, antennas)
        super().__init__("stcdma_synchroniser", antennas, stage, frame_type(profile, antennas))


class _FrameStage(FlushingBlock):
    """Runs a stage with `push(frame)` and `flush()`."""

    def __init__(
        self, name: str, frames: RecordType[Frame], stage: Any, outputs: RecordType[Any]
    ) -> None:
        def push(inputs: Batch) -> list[Batch]:
            return outputs.pack(out for f in frames.unpack(inputs[0]) for out in stage.push(f))

        super().__init__(
            name, [frames.item], [outputs.item], push, lambda: outputs.pack(stage.flush())
        )


class CovarianceTracker(_FrameStage):
    """Frames in; a covariance, or its inverse, for each frame out."""

    def __init__(
        self,
        profile: Profile,
        *,
        antennas: int = 1,
        stacking: int | str = "auto",
        memory: str = "sliding",
        window_frames: int = 0,
        inverse: bool = False,
        mirror_stacks: bool = False,
        semi_blind_user: int | None = None,
    ) -> None:
        stage = tracker.CovarianceTracker(
            profile,
            antennas,
            stacking=stacking,
            memory=memory,
            window_frames=window_frames,
            inverse=inverse,
            mirror_stacks=mirror_stacks,
            semi_blind_user=semi_blind_user,
        )
        outputs = covariance_type(profile, antennas, stacking)
        super().__init__("stcdma_covariance_tracker", frame_type(profile, antennas), stage, outputs)


class ChannelEstimator(StreamBlock):
    """Covariances in; a blind channel estimate for each out."""

    def __init__(
        self,
        profile: Profile,
        *,
        antennas: int = 1,
        estimator: str = "subspace",
        stacking: int | str = "auto",
        known_users: Sequence[int] = (),
        refresh_frames: int = estimation.DEFAULT_REFRESH_FRAMES,
    ) -> None:
        inputs, outputs = (
            covariance_type(profile, antennas, stacking),
            estimate_type(profile, antennas),
        )
        stage = estimation.ChannelEstimator(
            profile,
            antennas,
            method=estimator,
            stacking=stacking,
            known_users=known_users,
            refresh_frames=refresh_frames,
        )
        super().__init__(
            "stcdma_channel_estimator",
            [inputs.item],
            [outputs.item],
            lambda items: outputs.pack(map(stage.push, inputs.unpack(items[0]))),
        )


class Detector(StreamBlock):
    """Frames, covariances and estimates in; soft symbols with their noise variances out."""

    def __init__(
        self,
        profile: Profile,
        wanted: Sequence[int] = (0,),
        *,
        antennas: int = 1,
        detector: str = "refined",
        stacking: int | str = "auto",
    ) -> None:
        inputs: list[RecordType[Any]] = [
            frame_type(profile, antennas),
            covariance_type(profile, antennas, stacking),
            estimate_type(profile, antennas),
        ]
        outputs = soft_frame_type(len(wanted))
        stage = detection.Detector(profile, antennas, wanted, method=detector, stacking=stacking)

        def detect(items: Batch) -> list[Batch]:
            records = (kind.unpack(port) for kind, port in zip(inputs, items, strict=True))
            return outputs.pack(map(stage.push, *records))

        super().__init__("stcdma_detector", [kind.item for kind in inputs], [outputs.item], detect)


def downlink_stages(
    profile: Profile, antennas: int, users: list[int], estimator: str | None, detector: str | None
) -> list[Any]:
    """The synchroniser, and the other three stages in one block: a thread for each core."""
    chain = DownlinkChain(profile, antennas, users, estimator, detector)
    frames, outputs = frame_type(profile, antennas), soft_frame_type(len(users))
    return [
        Synchroniser(profile, antennas=antennas),
        _FrameStage("stcdma_chain", frames, chain, outputs),
    ]
