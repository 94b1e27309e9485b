"""The bedside page: its server, and under static/ what the browser runs."""
