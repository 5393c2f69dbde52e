"""Detectors: from frames and channel estimates to soft symbols."""
