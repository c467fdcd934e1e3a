"""Answer what users ask of an experiment, each to a checked accuracy."""
