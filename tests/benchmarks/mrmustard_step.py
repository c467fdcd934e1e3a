"""Time the design's gradient in MrMustard, at the least cutoff that gives the same cost."""

import json
import sys

import numpy as np
import tensorflow as tf
from mrmustard import math
from scipy.special import factorial
from timing import timed

math.change_backend("tensorflow")


def step(cutoff):
    """Loss on a projector is a sum of projectors, so the state can stay a ket: its fastest way."""
    from mrmustard.lab import Attenuator, BSgate, Fock, Sgate, State

    n = np.arange(cutoff)
    cat = (n % 2) * 1.66**n / np.sqrt(factorial(n) * np.sinh(1.66**2))
    seen = tf.constant(Attenuator(0.99).dual(State(ket=cat + 0j)).dm([cutoff]))
    two_counts = tf.constant(n * (n - 1) / 2 * 0.95**2 * 0.05 ** (n - 2.0) + 0j)
    photon = Fock([1, 0], cutoffs=[cutoff, cutoff]).ket([cutoff, cutoff])
    x = tf.Variable([-0.6, 0.2, 0.4], dtype=tf.float64)

    def gradient():
        with tf.GradientTape() as tape:
            light = State(ket=photon) >> Sgate(x[:2])[0, 1] >> BSgate(x[2])[0, 1]
            ket = light.ket([cutoff, cutoff])
            heralded = tf.matmul(ket * two_counts, ket, adjoint_b=True)
            rate = tf.math.real(tf.linalg.trace(heralded))
            fidelity = tf.math.real(tf.linalg.trace(seen @ heralded)) / rate
            cost = -fidelity - 0.01 * tf.math.log(rate)
        return cost.numpy(), tape.gradient(cost, x).numpy()

    return gradient


if __name__ == "__main__":
    expected = float(sys.argv[1])
    cutoff = next(c for c in range(10, 80, 2) if abs(step(c)()[0] - expected) < 1e-6)
    print(json.dumps([cutoff, timed(step(cutoff))[1]]))
