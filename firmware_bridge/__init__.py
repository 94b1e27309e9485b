"""Serial protocols of EEG headbands, as pure codecs between bytes and samples."""
