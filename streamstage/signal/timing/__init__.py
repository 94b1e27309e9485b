"""Where a source's samples belong: their rate, their gaps and their time of day."""
