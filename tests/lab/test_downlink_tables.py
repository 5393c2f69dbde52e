"""The downlink papers' operating points, against values from an independent NumPy model.

Agreement means within 1 dB for an error or an SINR, and a factor of 1.5 for an error rate.
"""

import numpy as np
import pytest
from gnuradio.stcdma.lab.experiment import Run, all_experiments
from gnuradio.stcdma.lab.workers import Workers

RARE = None  # a rate under 1e-4
DECIBELS = {
    "sun-li-2002-table": {"own codes": [-22.2, -15.0, -33.2], "all codes": [-29.1, -24.5, -46.5]},
    "sun-li-2007-table": {"own codes": [-30.3, -32.1, -14.4], "all codes": [-41.3, -42.4, -28.3]},
    "capon-table": {
        "MMSE": [20.5, 20.3, 30.1, 24.3],
        "Capon": [20.5, 20.2, 30.1, 24.3],
        "as printed": [3.3, 11.0, 11.7, 8.3],
        "mirrored": [7.2, 13.7, 14.8, 11.6],
        "signal subspace": [12.4, 17.1, 19.8, 18.9],
        "decision-directed": [19.7, 20.1, 29.9, 24.0],
    },
}
RATES = {
    "sun-li-2002-table": {
        "MRC, estimated": [4.9e-3, 3.3e-2, 1.1e-2],
        "EGC, estimated": [3.3e-3, 8.5e-3, RARE],
        "MMSE, sample R, estimated": [3.7e-2, 6.2e-2, 1.8e-2],
        "MMSE, exact R, true": [1.9e-3, 3.0e-3, RARE],
    },
    "sun-li-2007-table": {
        "MF, estimated": [2.4e-2, 6.7e-3, 5.3e-2],
        "ZF, estimated": [RARE, RARE, 3.7e-3],
        "MMSE, sample R, estimated": [2.8e-3, 4.0e-2, 9.8e-3],
    },
    "capon-table": {},
}


@pytest.mark.parametrize("name", DECIBELS)
def test_the_table_is_matched(name):
    result = all_experiments()[name].run(Run(Workers(1)))
    found = {curve.label: curve.y for panel in result.panels for curve in panel.curves}
    for column, expected in DECIBELS[name].items():
        np.testing.assert_allclose(found[column], expected, atol=1, err_msg=column)
    for column, expected in RATES[name].items():
        for rate, reference in zip(found[column], expected, strict=True):
            assert rate < 1e-4 if reference is RARE else 1 / 1.5 < rate / reference < 1.5, column
