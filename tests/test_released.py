"""What earlier releases saved must keep opening. Add to tests/released/, and never change it."""

import pytest
from commands import WAVEFORMS, stcdma
from flowgraphs import ROOT
from gnuradio.stcdma import Profile

RELEASED = ROOT / "tests/released"


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_released_recording_still_decodes(waveform, tmp_path):
    stcdma("rx", RELEASED / f"{waveform}.sigmf-meta", "--output", tmp_path / "heard", "--strict")
    assert (tmp_path / "heard").read_bytes() == (RELEASED / "payload.txt").read_bytes()


def test_a_released_profile_still_loads():
    profile = Profile.load(RELEASED / "profile.toml")
    assert (profile.waveform, profile.modulation, profile.chips) == ("ds-cdma", "8psk", 32)
