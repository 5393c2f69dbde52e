"""Front ends: from samples to synchronised frames."""
