"""These modules read Blackbird and XIR programs, and files of samples."""
