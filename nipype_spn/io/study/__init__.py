"""Which files make a study, and the plan of each level. Private."""
