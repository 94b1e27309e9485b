"""From a source's samples to clean epochs: timeline, conditioning and quality."""
