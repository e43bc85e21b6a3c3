"""The files of the intrinsic-network analysis. Private."""
