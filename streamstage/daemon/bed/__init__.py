"""One bed: its thread, its nights, its writer, and what others see of it."""
