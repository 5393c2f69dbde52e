"""The channel emulator: everything between the transmit antennas and the receiver's samples."""
