"""Four published staging methods, built from scikit-learn-style parts that can be mixed."""
