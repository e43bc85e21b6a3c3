"""Inference on arrays and tables: designs, mixed models, corrections. Private."""
