"""Classifiers that the libraries lack. Each adds itself to a graph with `to_onnx`."""
