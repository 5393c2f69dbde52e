"""Ways to judge a claim from curves, and the page that lists every verdict."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import RealArray
from .results import Claim, Curve, Panel, crossing
from .saving import FORMAT_VERSION

PAGE_NAME = "claims.md"
_OPENING = "# Claims\n\n`stcdma experiment run` wrote this page."


def values(panel: Panel, label: str) -> RealArray:
    return next(np.asarray(curve.y, float) for curve in panel.curves if curve.label == label)


def at(panel: Panel, label: str, x: float) -> float:
    return float(values(panel, label)[np.asarray(panel.x).tolist().index(x)])


def gap_db(panel: Panel, worse: str, better: str, rate: float) -> float:
    """How much more SNR one curve needs than another to reach `rate`. NaN if either never does."""
    needs = [crossing(panel.x, values(panel, label), rate) for label in (worse, better)]
    return needs[0] - needs[1]


def ranking(statement: str, panel: Panel, labels: Sequence[str], x: float, why: str = "") -> Claim:
    """That the error rates of `labels` rise in that order, at an SNR of `x` dB."""
    rates = [at(panel, label, x) for label in labels]
    listed = "; ".join(f"{label}: {rate:.1e}" for label, rate in zip(labels, rates, strict=True))
    return Claim(statement, f"At {x:g} dB, {listed}", bool(np.all(np.diff(rates) > 0)), why)


def all_fall(statement: str, curves: Sequence[Curve]) -> Claim:
    """That every curve, in dB, falls at every step."""
    steps = np.concatenate([np.diff(np.asarray(curve.y, float)) for curve in curves])
    measured = (
        f"{np.sum(steps < 0)} of {len(steps)} steps fall, by {-steps.mean():.1f} dB on average"
    )
    return Claim(statement, measured, bool(np.all(steps < 0)))


def is_page(path: Path) -> bool:
    """Whether the file is an earlier `page`, which holds nothing that the records do not."""
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(_OPENING)) == _OPENING.encode()


def page(folder: Path, names: Sequence[str]) -> bytes:
    """Markdown for the claims of those of the experiments `names` whose records are in `folder`."""
    lines = []
    verdicts = []
    for name in names:
        try:
            record = json.loads((folder / f"{name}.json").read_bytes())
            claims = [Claim(**claim) for claim in record["claims"]]
            heading = record["title"] + (" (quick run)" if record["quick"] else "")
        except (OSError, ValueError, KeyError, TypeError):
            continue  # not run yet, or somebody else's file
        if claims and record.get("format") == FORMAT_VERSION:
            lines += ["", f"## {heading}", "", f"[{name}]({name}.png)", ""]
            lines += ["| Claim | Measured | Confirmed |", "|---|---|---|", *map(_row, claims)]
            verdicts += [claim.confirmed for claim in claims]
    summary = f"{_OPENING} {sum(verdicts)} of {len(verdicts)} hold."
    return "\n".join([summary, *lines, ""]).encode()


def _row(claim: Claim) -> str:
    verdict = "Yes" if claim.confirmed else f"**No.** {claim.explanation}".strip()
    measured = re.sub(r"\bnan dB\b", "not reached", claim.measured)  # a curve missed the rate
    cells = (text.replace("|", r"\|") for text in (claim.statement, measured, verdict))
    return f"| {' | '.join(cells)} |"
