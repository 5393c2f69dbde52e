"""The recordings that the benchmarks receive."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio.stcdma import ChannelSettings, Emulator, Profile, power_share
from gnuradio.stcdma.arrays import ComplexArray
from gnuradio.stcdma.phy.framing import random_traffic
from gnuradio.stcdma.phy.transmitter import Transmission

USERS = {"mc-cdma": 8, "ds-cdma": 6, "ds-uplink": 5, "sts-uplink": 5}
_PATHS = {
    "mc-cdma": (0.2, 1.5, 3.9, 6.3),
    "ds-cdma": (0.2, 1.5, 3.9, 6.3),
    "ds-uplink": (0.2, 1.5, 2.9),
    "sts-uplink": (0.2,),
}


@dataclass(frozen=True)
class Recording:
    profile: Profile
    path: Path
    users: int
    packets: int  # of each user

    @property
    def samples(self) -> int:
        return self.path.stat().st_size // 8


def transmission(profile: Profile, packets: int, user: int = 0) -> Transmission:
    payloads = itertools.islice(random_traffic(profile.packet_bytes, 1000 + user), packets)
    return Transmission(profile, payloads, user, USERS[profile.waveform])


def _received(profile: Profile, packets: int) -> Iterator[ComplexArray]:
    users, paths = USERS[profile.waveform], _PATHS[profile.waveform]
    transmitters = users if profile.is_uplink else 1
    own_offsets = np.linspace(-0.003, 0.003, users) if profile.waveform == "ds-uplink" else ()
    settings = ChannelSettings(
        es_n0_db=20,
        wanted_share=1 if profile.is_uplink else power_share(users),
        path_delays=paths,
        path_gains_db=[-2 * path for path in range(len(paths))],
        carrier_offset=0.002,
        clock_offset_ppm=4,
        transmitters=transmitters,
        transmitter_offsets=own_offsets,
        seed=1,
    )
    emulator = Emulator(profile, settings)
    sources = [transmission(profile, packets, user) for user in range(transmitters)]
    for pieces in zip(*sources, strict=True):
        yield emulator.push(np.vstack(pieces))
    yield emulator.flush()


def record(folder: Path, waveform: str, packets: int) -> Recording:
    """One receive antenna at 20 dB, with echoes and with carrier and clock offsets."""
    profile, path = Profile(waveform=waveform), folder / f"{waveform}-{packets}.cf32"
    with path.open("wb") as file:
        for samples in _received(profile, packets):
            samples.tofile(file)
    return Recording(profile, path, USERS[waveform], packets)


def record_noise(folder: Path, samples: int) -> Recording:
    path = folder / "noise.cf32"
    np.random.default_rng(1).standard_normal(2 * samples, np.float32).tofile(path)
    return Recording(Profile(), path, 0, 0)
