"""What users ask of an experiment, each answer to a checked accuracy."""
