"""Readers of images and atlases. Private."""
