from collections.abc import Sequence

from ..arrays import AnyArray

def copy_rows(rows: Sequence[AnyArray], target: AnyArray) -> None:
    """target[i] = rows[i], with one handover of the GIL where NumPy makes one a row."""
