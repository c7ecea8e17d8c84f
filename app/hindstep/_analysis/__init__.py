"""Studying the data of a model with numpy, apart from any solve: where they jump, peak or are narrow."""
