"""The air interface: profiles, codes, framing, packets and modulators."""
