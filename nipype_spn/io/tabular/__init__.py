"""Readers of tables, events, series and matrices. Private."""
