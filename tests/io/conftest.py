import os
import subprocess
from pathlib import Path

import numpy as np
import pytest


class Bench:
    """The simulated radio. Drivers search the network, so its users run with none."""

    isolated = ("unshare", "--net", *(["--map-root-user"] if os.geteuid() else []))

    def __init__(self, plugins, folder):
        self.air, self._log = folder / "air.cf32", folder / "radio.log"
        # Hides the system's own modules, among them a real driver called hackrf.
        self.environment = {"SOAPY_SDR_PLUGIN_PATH": str(plugins), "SOAPY_SDR_ROOT": str(plugins)}
        self.options = {"env": os.environ | self.environment, "cwd": folder}

    def arguments(self, kind, **extra):
        driver = {"usrp": "type=soapy,driver=simulated,", "soapy": "driver=simulated,"}.get(
            kind, ""
        )
        named = {"serial": "simulated", "air": self.air.name, "log": self._log.name, **extra}
        return driver + ",".join(f"{name}={value}" for name, value in named.items())

    def device(self, kind, **extra):
        return f"{kind}:{self.arguments(kind, **extra)}"

    def settings(self, channel=0):
        """The last value that each setting was given."""
        lines = (line.split() for line in self._log.read_text().splitlines())
        return {
            name: value if value[0].isalpha() else float(value)
            for name, number, value in lines
            if int(number) == channel
        }

    def transmitted(self, antennas=1):
        samples = np.fromfile(self.air, np.complex64)
        return samples[: len(samples) // antennas * antennas].reshape(-1, antennas).T


@pytest.fixture(scope="session")
def plugins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    source = Path(__file__).with_name("simulated_radio.cc")
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-lSoapySDR"]
    subprocess.run(["c++", source, *flags, "-o", folder / "libsimulated.so"], check=True)
    return folder


@pytest.fixture
def bench(plugins, tmp_path):
    return Bench(plugins, tmp_path)
