"""Live sleep staging from one channel of EEG."""
