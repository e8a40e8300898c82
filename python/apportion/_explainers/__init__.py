"""The explainers, and the call that picks one."""
