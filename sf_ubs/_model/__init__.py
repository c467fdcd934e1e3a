"""An experiment is made of inputs, Gaussian operations, detectors and observables."""
