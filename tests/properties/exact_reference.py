"""A slow and obvious reference for small circuits, in 800-bit arithmetic, at ħ = 2.

Everything is one Gaussian state, held as a covariance matrix and means. A Fock input is one half
of a two-mode squeezed state whose other half is counted. A detector keeps its light in a row of
that state, and a click is 1 minus the projector on vacuum.

Every operator that is asked about is a product of ladder operators and :exp(−s a†a):, which is the
projector on vacuum for s = 1 and the parity for s = 2. In normal order the exponential only
reweights the Gaussian, and the product is then a moment, given by Wick's (Hermite's) recurrence.

Parameters are the exact doubles given, with two conventions: the double nearest a multiple of π/2
is that multiple, and a matrix stands for the nearest one that is unitary, symplectic or physical.
"""

import functools
import itertools
import math
import random
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpc, mpfr
from strawberryfields import decompositions

BITS = 800
# What is left of an exact zero after a few hundred operations.
ROUNDING = 2.0 ** (50 - BITS)
VACUUM, PARITY = 1, 2


def precise(function):
    """Run at the reference's precision, and leave the caller's as it was."""

    @functools.wraps(function)
    def wrapped(*arguments, **keywords):
        with gmpy2.context(precision=BITS):
            return function(*arguments, **keywords)

    return wrapped


class Moved(float):
    """A parameter that the reference reads as its value plus `step`, for a difference quotient."""

    def __new__(cls, value, step):
        moved = super().__new__(cls, value)
        moved.step = step
        return moved


class MovedAmplitude(complex):
    """A complex number whose real part is a `Moved`."""

    def __new__(cls, real, imaginary):
        moved = super().__new__(cls, real, imaginary)
        moved.step = real.step
        return moved


class Digits:
    """Reads doubles. A `nudge` of ±1, ±2, ... moves each by one to three units in its last place.

    Opposite nudges move every number in opposite directions, and zero never moves.
    """

    def __init__(self, nudge=0):
        self.sign = (nudge > 0) - (nudge < 0)
        self.random = random.Random(abs(nudge))

    def number(self, value):
        units = self.sign and self.sign * self.random.choice((-1, 1)) * self.random.uniform(1, 3)
        return mpfr(value) + mpfr(value) * units * 2.0**-52 + getattr(value, "step", 0)

    def angle(self, value):
        multiple = round(value / (math.pi / 2)) * gmpy2.const_pi() / 2
        meant = multiple if float(multiple) == value else float(value)
        return self.number(meant) + getattr(value, "step", 0)

    def transmission(self, value):
        """No loss stays no loss."""
        return mpfr(1) + getattr(value, "step", 0) if value == 1 else self.number(value)

    def real(self, values):
        """A matrix typed to eight decimals has its last digit in the same place in every entry."""
        values = np.array(values, float)
        is_typed = values.ndim == 2 and (values.round(8) == values).all()
        offset = np.abs(values).max() if is_typed and (values.round(4) != values).any() else 0
        moved = np.frompyfunc(lambda _: self.number(offset) - offset, 1, 1)(values)
        return np.frompyfunc(self.number, 1, 1)(values) + moved

    def complex(self, values):
        """The map of quadratures that belongs to the map a → `values` a."""
        real, imaginary = self.real(np.real(values)), self.real(np.imag(values))
        return np.block([[real, -imaginary], [imaginary, real]])


# Matrices. Those of operations are in the order (x₀, x₁, ..., p₀, p₁, ...).


def unit(size):
    return np.eye(size, dtype=int).astype(object)


def omega(size):
    return np.kron([[0, 1], [-1, 0]], np.eye(size // 2, dtype=int)).astype(object)


def symplectic_inverse(S):
    half = len(S) // 2
    (xx, xp), (px, pp) = S.reshape(2, half, 2, half).transpose(0, 2, 3, 1)
    return np.block([[pp, -xp], [-px, xx]])


def nearest_symplectic(S):
    """Newton's iteration. For the map of a nearly unitary matrix, it gives the polar factor."""
    while True:
        defect = S @ symplectic_inverse(S) - unit(len(S))
        S = S - defect @ S / 2
        if np.abs(defect).max() ** 2 < max(ROUNDING, gmpy2.exp2(-gmpy2.get_context().precision)):
            return S


def matrix_function(function, symmetric):
    """`function` of a real symmetric matrix, which is diagonalised by Jacobi's rotations."""
    matrix, vectors = symmetric.copy(), unit(len(symmetric))
    pairs = list(itertools.combinations(range(len(matrix)), 2))
    negligible = ROUNDING * 1e-9 * np.abs(matrix).max()
    while remaining := [pair for pair in pairs if abs(matrix[pair]) > negligible]:
        for i, j in remaining:
            if matrix[i, j]:
                gap = (matrix[j, j] - matrix[i, i]) / (2 * matrix[i, j])
                tangent = (1 if gap >= 0 else -1) / (abs(gap) + gmpy2.hypot(gap, 1))
                turn = np.array([[1, tangent], [-tangent, 1]]) / gmpy2.hypot(tangent, 1)
                matrix[:, [i, j]] = matrix[:, [i, j]] @ turn
                matrix[[i, j]] = turn.T @ matrix[[i, j]]
                matrix[i, j] = matrix[j, i] = mpfr(0)
                vectors[:, [i, j]] = vectors[:, [i, j]] @ turn
    return (vectors * [function(value) for value in matrix.diagonal()]) @ vectors.T


# Operations.


class Channel(NamedTuple):
    """Takes the means r to X r + shift, and the covariance V to X V Xᵀ + noise."""

    X: np.ndarray
    noise: np.ndarray | int = 0
    shift: np.ndarray | int = 0

    def inverse(self):
        X = symplectic_inverse(self.X)
        return Channel(X, shift=-X @ (self.shift + np.zeros(len(X), int)))


def on_mode(mode, modes, matrix):
    """A map of one mode, as a map of `modes` modes."""
    whole = unit(2 * modes)
    whole[np.ix_([mode, mode + modes], [mode, mode + modes])] = matrix
    return whole


def rotation(phi):
    sin, cos = gmpy2.sin_cos(phi)
    return np.array([[cos, -sin], [sin, cos]])


def squeezer(r, phi):
    turn = rotation(phi / 2)
    return turn @ np.diag([gmpy2.exp(-r), gmpy2.exp(r)]) @ turn.T


def beamsplitter(theta, phi):
    twist = on_mode(1, 2, rotation(phi))
    return twist @ np.kron(unit(2), rotation(theta)) @ twist.T


def two_mode_squeezer(r, phi):
    sinh, cosh = gmpy2.sinh_cosh(r)
    sin, cos = gmpy2.sin_cos(phi)
    return cosh * unit(4) + np.kron(sinh * np.array([[cos, sin], [sin, -cos]]), 1 - unit(2))


def between_couplers(upper, lower):
    """A phase in each arm, between two symmetric balanced beamsplitters."""
    coupler = beamsplitter(gmpy2.const_pi() / 4, gmpy2.const_pi() / 2)
    return coupler @ on_mode(0, 2, rotation(upper)) @ on_mode(1, 2, rotation(lower)) @ coupler


def mach_zehnder(read, internal, external):
    outer = on_mode(0, 2, rotation(read.angle(external)))
    return Channel(between_couplers(read.angle(internal), mpfr(0)) @ outer)


def symmetric_mach_zehnder(read, *phases):
    return Channel(between_couplers(*(read.angle(phi) - gmpy2.const_pi() / 2 for phi in phases)))


def shear(size, *entries):
    """The identity, plus these (row, column, value)."""
    X = unit(size)
    for row, column, value in entries:
        X[row, column] = value
    return Channel(X)


def controlled_addition(read, s):
    s = read.number(s)
    return shear(4, (1, 0, s), (2, 3, -s))


def controlled_phase(read, s):
    s = read.number(s)
    return shear(4, (2, 1, s), (3, 0, s))


def displace(read, r, phi=0.0):
    return Channel(unit(2), shift=2 * read.number(r) * rotation(read.angle(phi))[:, 0])


def squeeze(read, r, phi=0.0):
    return Channel(squeezer(read.number(r), read.angle(phi)))


def displaced_squeezed(read, amplitude, angle, r, phi):
    return Channel(squeeze(read, r, phi).X, shift=displace(read, amplitude, angle).shift)


def interferometer(read, unitary):
    return Channel(nearest_symplectic(read.complex(unitary)))


def graph(read, adjacency, mean_photons):
    """The host's decomposition defines this gate: on other inputs than vacuum, it is not unique."""
    strengths, unitary = decompositions.graph_embed(np.array(adjacency), mean_photons, atol=1e-6)
    r = read.real(strengths)
    stretch = np.array([gmpy2.exp(value) for value in (*-r, *r)])
    return Channel(interferometer(read, unitary).X * stretch)


def bipartite_graph(read, edges, mean_photons, only_edges):
    """Likewise. Only the form with `edges=True` is known here."""
    assert only_edges
    strengths, left, right = decompositions.bipartite_graph_embed(
        np.array(edges), mean_photons, rtol=0, atol=1e-6
    )
    half = len(strengths)
    X, empty = unit(4 * half), np.zeros((half, half))
    for mode, r in enumerate(read.real(strengths)):
        pair = mode + half * np.arange(4)
        X[np.ix_(pair, pair)] = two_mode_squeezer(-r, mpfr(0))
    return Channel(interferometer(read, np.block([[left, empty], [empty, right]])).X @ X)


def loss(read, transmission, mean_photons=0.0):
    kept = read.transmission(transmission)
    noise = (1 - kept) * (1 + 2 * read.number(mean_photons))
    return Channel(gmpy2.sqrt(kept) * unit(2), noise * unit(2))


def passive_channel(read, matrix):
    """Singular values above 1 are lowered to 1."""
    X = read.complex(matrix)
    X = X @ matrix_function(lambda gain: 1 / gmpy2.sqrt(max(gain, 1)), X.T @ X)
    return Channel(X, unit(len(X)) - X @ X.T)


def gaussian_state(read, covariance, means):
    """Symplectic eigenvalues below 1 are raised to 1."""
    V = read.real(covariance)
    root = matrix_function(gmpy2.sqrt, (V + V.T) / 2)
    form = root @ omega(len(V)) @ root
    raised = matrix_function(lambda square: 1 / gmpy2.sqrt(min(square, 1)), form.T @ form)
    return Channel(0 * unit(len(V)), root @ raised @ root, read.real(means))


# Each takes a `Digits` and the operation's arguments. A preparation acts on vacuum.
PREPARATIONS = {
    "Vacuum": lambda read: Channel(unit(2)),
    "Coherent": displace,
    "Squeezed": squeeze,
    "DisplacedSqueezed": displaced_squeezed,
    "Thermal": lambda read, mean_photons: loss(read, 0.0, mean_photons),
    "Gaussian": gaussian_state,
}
GATES = {
    "Dgate": displace,
    "Xgate": lambda read, x: Channel(unit(2), shift=np.array([read.number(x), mpfr(0)])),
    "Zgate": lambda read, p: Channel(unit(2), shift=np.array([mpfr(0), read.number(p)])),
    "Sgate": squeeze,
    "Rgate": lambda read, phi: Channel(rotation(read.angle(phi))),
    "Fouriergate": lambda read: Channel(omega(2).T),
    "Pgate": lambda read, s: shear(2, (1, 0, read.number(s))),
    "BSgate": lambda read, theta, phi: Channel(beamsplitter(read.angle(theta), read.angle(phi))),
    "MZgate": mach_zehnder,
    "sMZgate": symmetric_mach_zehnder,
    "S2gate": lambda read, r, phi: Channel(two_mode_squeezer(read.number(r), read.angle(phi))),
    "CXgate": controlled_addition,
    "CZgate": controlled_phase,
    "Ggate": lambda read, S, d: Channel(nearest_symplectic(read.real(S)), shift=read.real(d)),
    "Interferometer": interferometer,
    "GaussianTransform": lambda read, S: Channel(nearest_symplectic(read.real(S))),
    "GraphEmbed": graph,
    "BipartiteGraphEmbed": bipartite_graph,
}
CHANNELS = {"LossChannel": loss, "ThermalLossChannel": loss, "PassiveChannel": passive_channel}


# Moments of a Gaussian.


class Letter:
    """The operator `x` x̂ + `p` p̂ of one row. A word is a product of letters, as a tuple."""

    def __init__(self, row, x, p):
        self.row, self.x, self.p = row, x, p


@functools.cache
def ladder(row, sign):
    return Letter(row, 0.5, mpc(0, 0.5 * sign))


def normal_word(rows, create, annihilate):
    """∏ a†^create a^annihilate."""
    word = ()
    for row, up, down in zip(rows, create, annihilate):
        word += (ladder(row, -1),) * up + (ladder(row, 1),) * down
    return word


def quadratures(rows):
    """Where x of each row stands in a `Gaussian`, and then p of each."""
    return [2 * row for row in rows] + [2 * row + 1 for row in rows]


class Gaussian:
    """`weight` times a Gaussian with these means and the normally ordered covariance V − 1.

    The order is (x₀, p₀, x₁, p₁, ...).
    """

    def __init__(self, weight, means, excess):
        self.weight, self.means, self.excess = weight, means, excess
        self._weighted, self._means, self._pairs, self._moments = {}, {}, {}, {(): 1}

    def weighted(self, row, strength, alpha=0j):
        """This times :exp(−strength (a − α)†(a − α)):, found by completing two squares."""
        key = row, strength, alpha
        if key not in self._weighted:
            weight, means, excess = self.weight, self.means, self.excess
            for index, centre in zip(quadratures([row]), (2 * alpha.real, 2 * alpha.imag)):
                column, offset = excess[index], means[index] - centre
                width = excess[index, index] + 2 / mpfr(strength)
                weight *= gmpy2.exp(-(offset**2) / (2 * width)) / gmpy2.sqrt(width * strength / 2)
                means = means - column * (offset / width)
                excess = excess - np.outer(column, column / width)
            self._weighted[key] = Gaussian(weight, means, excess)
        return self._weighted[key]

    def _mean(self, letter):
        if letter not in self._means:
            x, p = self.means[2 * letter.row : 2 * letter.row + 2]
            self._means[letter] = letter.x * x + letter.p * p
        return self._means[letter]

    def _pair(self, left, right):
        """The contraction of two letters in this order, with their commutator."""
        i, j = 2 * left.row, 2 * right.row
        (xx, xp), (px, pp) = self.excess[i : i + 2, j : j + 2].tolist()
        if i == j:
            xx, xp, px, pp = xx + 1, xp + 1j, px - 1j, pp + 1
        value = left.x * (xx * right.x + xp * right.p) + left.p * (px * right.x + pp * right.p)
        return 0 if abs(value.real) + abs(value.imag) < ROUNDING else value

    def moment(self, word):
        """Wick's recurrence: the first letter stands alone, or is contracted with another."""
        value = self._moments.get(word)
        if value is None:
            first, rest = word[0], word[1:]
            mean, pairs = self._mean(first), self._pairs.setdefault(first, {})
            value = mean * self.moment(rest) if mean else 0
            for place, other in enumerate(rest):
                if other not in pairs:
                    pairs[other] = self._pair(first, other)
                if pairs[other]:
                    value += pairs[other] * self.moment(rest[:place] + rest[place + 1 :])
            self._moments[word] = value
        return value


def subsets(items):
    return (c for size in range(len(items) + 1) for c in itertools.combinations(items, size))


def patterns_of(total, modes):
    """All ways to put `total` photons in `modes` modes."""
    return [n for n in itertools.product(range(total + 1), repeat=modes) if sum(n) == total]


class Reference:
    """The state after `steps`, each (operation, arguments, modes). Answers are rounded to doubles.

    `nudge` is that of `Digits`. With `x`, each mode starts in x^n̂ and not in its Fock state.
    """

    @precise
    def __init__(self, modes, steps, nudge=0, x=None):
        self.circuit, self.nudge, self.read = (modes, steps), nudge, Digits(nudge)
        self._means, self._covariance = np.zeros(0, object), np.zeros((0, 0), object)
        self._row_of, self._counted, self._clicked, self._maps = {}, {}, [], []
        self._x, self._unused, self._scale = x, set(), mpfr(1)
        for mode in range(modes):
            self._new_mode(mode)
        for name, arguments, where in steps:
            self._step(name, arguments, where)
        self._rows = [self._row_of[mode] for mode in sorted(self._row_of)]
        self.num_modes = len(self._rows)
        self._condition()

    # Running the circuit.

    def _new_row(self):
        size = len(self._means)
        covariance = unit(size + 2) * mpfr(1)
        covariance[:size, :size] = self._covariance
        self._means, self._covariance = np.append(self._means, [mpfr(0)] * 2), covariance
        return size // 2

    def _apply(self, channel, rows):
        where, V = quadratures(rows), self._covariance
        self._means[where] = channel.X @ self._means[where] + channel.shift
        V[where] = channel.X @ V[where]
        V[:, where] = V[:, where] @ channel.X.T
        V[np.ix_(where, where)] += channel.noise

    def _new_mode(self, mode):
        self._row_of[mode] = self._new_row()
        self._unused.add(mode)
        if self._x is not None:
            # x^n̂ is 1 / (1 − x) times a thermal state.
            x = self.read.number(self._x[mode])
            self._apply(Channel(unit(2), 2 * x / (1 - x) * unit(2)), [self._row_of[mode]])
            self._scale /= 1 - x

    def _fock(self, mode, photons):
        """With tanh² r = 1/2, the partner holds n photons with probability 2^−(n + 1)."""
        partner, r = self._new_row(), gmpy2.asinh(mpfr(1))
        self._apply(Channel(two_mode_squeezer(r, mpfr(0))), [self._row_of[mode], partner])
        self._counted[partner] = photons
        self._scale *= 2 ** (photons + 1)

    def _step(self, name, arguments, modes):
        if name == "New":
            for mode in modes:
                self._new_mode(mode)
            return
        used = [mode for mode in modes if mode not in self._unused]
        self._unused -= set(modes)
        if name == "Del":
            for mode in modes:
                del self._row_of[mode]
        elif name in ("MeasureFock", "MeasureThreshold"):
            for mode, outcome in zip(modes, arguments):
                if name == "MeasureThreshold" and outcome:
                    self._clicked.append(self._row_of[mode])
                else:
                    self._counted[self._row_of[mode]] = outcome
                self._row_of[mode] = self._new_row()
        else:
            if name == "Fock" or name in PREPARATIONS:
                self._row_of.update({mode: self._new_row() for mode in used})
            if name != "Fock":
                build = (PREPARATIONS | GATES | CHANNELS)[name.removesuffix(".H")]
                channel = build(self.read, *arguments)
                channel = channel.inverse() if name.endswith(".H") else channel
                self._apply(channel, [self._row_of[mode] for mode in modes])
                self._maps.append((channel.X, modes))
            elif arguments[0] and (used or self._x is None):
                self._fock(*modes, *arguments)

    def _condition(self):
        """Keep the open rows, then the counted, then the clicked, and apply the heralds.

        The heralded state is then the sum of `_terms`, each with `_heralded` inside every moment.
        """
        kept = [*self._rows, *self._counted, *self._clicked]
        where = [2 * row + half for row in kept for half in (0, 1)]
        self._counts = list(self._counted.values())
        counted = range(self.num_modes, self.num_modes + len(self._counts))
        weight = self._scale / math.prod(map(math.factorial, self._counts))
        excess = self._covariance[np.ix_(where, where)] - unit(len(where))
        whole = Gaussian(weight, self._means[where], excess)
        for row in counted:
            whole = whole.weighted(row, VACUUM)
        self._terms, seen = [], 2 * counted.stop
        for dark in subsets(range(counted.stop, len(kept))):
            term = functools.reduce(lambda g, row: g.weighted(row, VACUUM), dark, whole)
            weight = (-1) ** len(dark) * term.weight
            self._terms.append(Gaussian(weight, term.means[:seen], term.excess[:seen, :seen]))
        self._heralded = normal_word(counted, self._counts, self._counts)
        self._herald = self._joint().real
        self.herald_prob = float(self._herald)

    # Expectation values.

    def _joint(self, word=(), weights=()):
        """<word × heralds>, with an exponential for each (mode, strength, α) of `weights`."""
        total = mpc(0)
        for term in self._terms:
            for weight in weights:
                term = term.weighted(*weight)
            total += term.weight * term.moment(word + self._heralded)
        return total

    def _expect(self, word=(), weights=()):
        return self._joint(word, weights) / self._herald

    @precise
    def unrounded_means(self, mode, photons):
        """Of one mode: the chances of `photons` and of a click, the photon number, and x."""
        number, position = normal_word([mode], [1], [1]), (Letter(mode, 1, 0),)
        chance = self._joint_element([photons], [photons], [mode]) / self._herald
        click = 1 - self._expect((), [(mode, VACUUM)])
        return np.array([v.real for v in (chance, click, *map(self._expect, (number, position)))])

    def _modes(self, modes):
        return range(self.num_modes) if modes is None else modes

    def _joint_element(self, ket, bra, modes):
        modes, ket, bra = zip(*sorted(zip(self._modes(modes), ket, bra)))
        value = self._joint(normal_word(modes, bra, ket), [(mode, VACUUM) for mode in modes])
        return value / gmpy2.sqrt(mpfr(math.prod(map(math.factorial, ket + bra))))

    def _statistics(self, polynomial):
        """The mean and the variance of a sum of (coefficient, word)."""
        mean = sum(c * self._expect(word) for c, word in polynomial).real
        square = sum(b * c * self._expect(u + w) for b, u in polynomial for c, w in polynomial)
        return float(mean), float(square.real - mean**2)

    @precise
    def element(self, ket, bra, modes=None):
        """<ket|ρ|bra> of the marginal on `modes`."""
        return complex(self._joint_element(ket, bra, modes) / self._herald)

    def fock_prob(self, pattern, modes=None):
        return self.element(pattern, pattern, modes).real

    @precise
    def click_prob(self, pattern, modes=None):
        clicked = [mode for mode, click in zip(self._modes(modes), pattern) if click]
        silent = [mode for mode in self._modes(modes) if mode not in clicked]
        total = sum(
            (-1) ** len(dark) * self._expect((), [(m, VACUUM) for m in sorted((*silent, *dark))])
            for dark in subsets(clicked)
        )
        return float(total.real)

    def total_photon_prob(self, total, modes=None):
        return sum(self.fock_prob(n, modes) for n in patterns_of(total, len(self._modes(modes))))

    @precise
    def moment(self, create, annihilate):
        return complex(self._expect(normal_word(range(self.num_modes), create, annihilate)))

    @precise
    def number_expectation(self, modes):
        once = [1] * len(modes)
        return self._statistics([(1, normal_word(modes, once, once))])

    @precise
    def poly_quad_expectation(self, A, d, k, phi):
        turned = rotation(self.read.angle(phi)).T
        r = [Letter(mode, *axis) for axis in turned for mode in range(self.num_modes)]
        terms = [(mpfr(A[i][j]), (r[i], r[j])) for i, j in zip(*np.nonzero(A))]
        terms += [(mpfr(d[i]), (r[i],)) for i in np.flatnonzero(d)]
        return self._statistics([*terms, (mpfr(k), ())])

    @precise
    def quad_expectation(self, mode, phi):
        return self._statistics([(1, (Letter(mode, *rotation(self.read.angle(phi))[:, 0]),))])

    @precise
    def parity_expectation(self, modes):
        return float(self._expect((), [(mode, PARITY) for mode in modes]).real)

    @precise
    def wigner(self, mode, x, p):
        return float(self._expect((), [(mode, PARITY, complex(x, p) / 2)]).real) / (2 * math.pi)

    @precise
    def fidelity(self, amplitudes, mode):
        terms = itertools.product(enumerate(map(mpc, amplitudes)), repeat=2)
        total = sum(
            u.conjugate() * v * self._joint_element([m], [n], [mode]) for (m, u), (n, v) in terms
        )
        return float(total.real / self._herald)

    @precise
    def fidelity_coherent(self, alphas):
        return float(self._expect((), [(mode, VACUUM, a) for mode, a in enumerate(alphas)]).real)

    @precise
    def impurity(self):
        """1 − tr ρ². The purity is the parity of the difference of two copies of each mode."""
        modes, purity = self.num_modes, 0
        opened, size = 2 * modes, 2 * (modes + len(self._counts))
        counts = self._counts * 2
        word = normal_word(range(modes, modes + len(counts)), counts, counts)
        # The rows are the differences, the first copy's counted rows, and the second's.
        places = np.arange(size), np.r_[:opened, size : 2 * size - opened]
        half = np.array([gmpy2.sqrt(mpfr(0.5))] * opened + [1] * (size - opened))
        signs = half, np.concatenate((-half[:opened], half[opened:]))
        for copies in itertools.combinations_with_replacement(self._terms, 2):
            means = np.full(2 * size - opened, mpfr(0))
            excess = np.outer(means, means)
            for copy, place, sign in zip(copies, places, signs):
                means[place] += sign * copy.means
                excess[np.ix_(place, place)] += np.outer(sign, sign) * copy.excess
            orders = 1 if copies[0] is copies[1] else 2
            both = Gaussian(orders * copies[0].weight * copies[1].weight, means, excess)
            for mode in range(modes):
                both = both.weighted(mode, PARITY)
            purity += both.weight * both.moment(word).real
        return float(1 - purity / self._herald**2)

    @precise
    def generating_function(self, x, pattern):
        """Only a mode's first preparation is replaced by x^n̂; a Gaussian one acts on it."""
        other = Reference(*self.circuit, self.nudge, x)
        return float(other._joint_element(pattern, pattern, None).real / self._herald)

    @precise
    def symplectic(self):
        """[[U, V], [V*, U*]] of a unitary circuit."""
        S = unit(2 * self.num_modes)
        for X, modes in self._maps:
            where = [*modes, *(mode + self.num_modes for mode in modes)]
            S[where] = X @ S[where]
        (xx, xp), (px, pp) = S.reshape(2, self.num_modes, 2, -1).transpose(0, 2, 1, 3)
        U = (xx + pp).astype(float) / 2 + 0.5j * (px - xp).astype(float)
        V = (xx - pp).astype(float) / 2 + 0.5j * (px + xp).astype(float)
        return np.block([[U, V], [V.conj(), U.conj()]])
