"""What the name of a source or destination says about it, and our names inside SigMF."""

from pathlib import Path

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
PIPE = "-"

EXTENSION = {"name": "stcdma", "version": "1.0.0", "optional": True}
PROFILE_KEY = "stcdma:profile"
USER_KEY = "stcdma:user"
GENERATED_KEY = "stcdma:generated"
GAP_KEY = "stcdma:follows_gap"


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(_ARCHIVES)


def is_sigmf(path: Path) -> bool:
    return is_archive(path) or path.suffix.lower() in (META, DATA, COLLECTION)


def is_radio(name: str) -> bool:
    return name.partition(":")[0].lower() in ("usrp", "hackrf", "soapy")


def is_zeromq(name: str) -> bool:
    return name.lower().startswith(("zmq-", "zmq:", "tcp://", "ipc://")) and ":" in name
