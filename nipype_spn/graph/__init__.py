"""Graphs on arrays: cost, efficiency, null graphs, communities. Private."""
