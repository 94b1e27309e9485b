"""Taking out of the samples what is certainly not EEG."""
