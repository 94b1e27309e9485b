"""`doctor --bench`: a board that is on no head, with shorted inputs or a square wave."""
