"""Each kind of detector has a file here, and a public name in `sf_ubs.detectors`."""
