"""The commands: arguments, settings, workflow, exit status. Private."""
