"""The frame that all waveforms share.

A slot lasts one symbol and a block two. A frame is a sync word and then 125 blocks, five of them
pilots. The first and last block are pilots so that the sync word's echoes never touch data.
"""

import numpy as np

SYNC_SLOTS = 4
FRAME_BLOCKS = 125
FRAME_SYMBOLS = 2 * FRAME_BLOCKS
FRAME_SLOTS = SYNC_SLOTS + FRAME_SYMBOLS
PILOT_BLOCKS = np.array([0, 31, 62, 93, 124])
PILOT_POSITIONS = (2 * PILOT_BLOCKS[:, None] + np.arange(2)).ravel()
DATA_POSITIONS = np.setdiff1d(np.arange(FRAME_SYMBOLS), PILOT_POSITIONS)
DATA_SYMBOLS = len(DATA_POSITIONS)

SAMPLES_PER_CHIP = 2
MAX_RX_ANTENNAS = 4
