"""Run the command line, in this process where that will do and in another where it will not."""

import contextlib
import io
import json
import random
import subprocess
import sys
import time
from dataclasses import dataclass

import pytest
from gnuradio.stcdma.cli import main

STCDMA = [sys.executable, "-c", "from gnuradio.stcdma.cli import main; main()"]
WAVEFORMS = ("mc-cdma", "ds-cdma", "ds-uplink", "sts-uplink")
PATIENCE_SECONDS = 120


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def stcdma(*arguments, code=0):
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ending,
    ):
        main(list(map(str, arguments)))
    assert ending.value.code == code, err.getvalue()
    return Result(ending.value.code, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one line with which a command turns down bad input."""
    (line,) = stcdma(*arguments, code=1).err.splitlines()
    return line


@contextlib.contextmanager
def started(*arguments, command=STCDMA, **options):
    """Another process, which does not outlive the block."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, *map(str, arguments)], **streams | options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, code=0):
    out, err = (
        (text or b"").decode(errors="replace")
        for text in process.communicate(timeout=PATIENCE_SECONDS)
    )
    assert process.returncode == code and "Traceback" not in err, err
    return Result(process.returncode, out, err)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def random_file(path, size, seed=0):
    path.write_bytes(random.Random(seed).randbytes(size))
    return path


def size_of(path):
    return path.stat().st_size if path.exists() else 0
