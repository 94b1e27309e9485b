"""`score` and `features` over any number of files."""
