"""Where messages go: ZeroMQ, LSL markers and the bedside page."""
