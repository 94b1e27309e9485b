"""The parts of the daemon: a night in progress, its bed, alerts and the operating system."""
