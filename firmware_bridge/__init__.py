"""Serial protocols of EEG headbands, as pure codecs between bytes and samples."""

PROTOCOLS = ("bridge", "chords", "cyton", "p2", "text", "thinkgear")
