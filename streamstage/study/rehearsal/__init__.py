"""Running gates and cues over signal that was recorded, without playing or running anything."""
