"""Where samples come from and go to: recordings, pipes, radios and ZeroMQ."""
