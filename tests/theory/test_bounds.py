"""Each theorem against the inverse of a Fisher matrix that is built by finite differences."""

import numpy as np
import pytest
from gnuradio import twrelay
from gnuradio.twrelay import theory
from gnuradio.twrelay.dsp.scenario import Links, noise_covariance, send_through_relay
from hypothesis import given
from hypothesis import strategies as st

from support import OWN, PARTNER, noise, tone

seeds, sizes, counts = st.integers(0, 999), st.integers(1, 4), st.integers(3, 7)
apart = st.floats(0.3, 2 * np.pi - 0.3)


def g(angle, num_blocks, block_len):
    return np.kron(np.exp(1j * angle * np.arange(1, num_blocks + 1))[:, None], np.eye(block_len))


def fisher(mean, phi, nuisance, cov):
    """For real parameters: phi, then the real and imaginary parts of the nuisance values."""
    start, count = np.r_[phi, nuisance.real, nuisance.imag], len(nuisance)

    def at(p):
        return mean(p[0], p[1 : count + 1] + 1j * p[count + 1 :])

    jacobian = np.array(
        [(at(start + d) - at(start - d)) / 2e-5 for d in 1e-5 * np.eye(len(start))]
    ).T
    return 2 * np.real(jacobian.conj().T @ np.linalg.solve(cov, jacobian))


def block_fisher(phi21, phi11, r21, cov, filter_=None):
    size = len(r21)
    count = len(cov) // size
    q = np.eye(len(cov)) if filter_ is None else filter_
    echoed = phi11 is not None and filter_ is None

    def mean(phi, r):
        echo = g(phi11, count, size) @ r[size:] if echoed else 0
        return q @ (g(phi, count, size) @ r[:size] + echo)

    return fisher(mean, phi21, np.r_[r21, noise(9, size * echoed)], q @ cov @ q.conj().T)


def bound(information):
    return np.linalg.inv(information)[0, 0]


@given(seeds, sizes, counts, apart, st.booleans())
def test_theorem_1_gcrb(seed, block_len, num_blocks, difference, one_way):
    r21, cov = noise(seed, block_len), noise_covariance(noise(seed + 1, 3), block_len * num_blocks)
    angles = (0.7 + difference, None if one_way else 0.7)
    assert theory.gcrb(*angles, r21, cov) == pytest.approx(
        bound(block_fisher(*angles, r21, cov)), rel=1e-5
    )


def test_theorem_2_periodic_preambles_have_no_bound():
    r21, cov = noise(1, 3), noise_covariance(noise(2, 3), 15)
    assert theory.gcrb(0.05, 0, r21, cov) == pytest.approx(
        bound(block_fisher(0.05, 0, r21, cov)), rel=1e-3
    )
    values = [theory.gcrb(offset, 0, r21, cov) for offset in (1e-3, 1e-5, 1e-7)]
    assert np.diff(np.log10(values)) == pytest.approx([4, 4], abs=0.01)
    assert theory.gcrb(0, 0, r21, cov) == theory.acrb(0, 0, r21, 5, 1) == np.inf


def test_corollary_1_two_blocks_are_too_few_for_two_way_only():
    r21, cov = noise(1, 3), noise_covariance(noise(2, 3), 6)
    information = block_fisher(2.0, 0.0, r21, cov)
    assert np.linalg.matrix_rank(information, tol=1e-7) == len(information) - 1
    with pytest.raises(ValueError, match="CRB is undefined"):
        theory.gcrb(2.0, 0.0, r21, cov)
    assert theory.gcrb(2.0, None, r21, cov) == pytest.approx(
        bound(block_fisher(2.0, None, r21, cov))
    )


def test_lemma_1_and_theorem_3_mcrb_inverts_the_mean_fisher_matrix():
    r21, covs = noise(1, 3), noise_covariance(noise(2, (20, 3)), 12)
    mean_information = np.mean([block_fisher(2.0, 0.5, r21, cov) for cov in covs], axis=0)
    modified = theory.mcrb(2.0, 0.5, r21, theory.gamma(covs))
    assert modified == pytest.approx(bound(mean_information), rel=1e-6)
    extended = theory.emcb(2.0, 0.5, r21, covs)
    assert extended == pytest.approx(np.mean([bound(block_fisher(2.0, 0.5, r21, c)) for c in covs]))
    assert modified < extended


@given(seeds, sizes, counts, apart, st.floats(0.1, 10))
def test_theorems_3_and_4_acrb(seed, block_len, num_blocks, difference, k):
    r21, cov = noise(seed, block_len), np.eye(block_len * num_blocks) / k
    two_way, one_way = (theory.acrb(difference, phi11, r21, num_blocks, k) for phi11 in (0, None))
    assert two_way == pytest.approx(bound(block_fisher(difference, 0, r21, cov)), rel=1e-5)
    assert one_way == pytest.approx(bound(block_fisher(difference, None, r21, cov)), rel=1e-5)
    assert one_way <= two_way * (1 + 1e-12)
    assert theory.acrb(theory.optimal_angle(num_blocks), 0, r21, num_blocks, k) == pytest.approx(
        one_way
    )


@given(seeds)
def test_theorem_5_a_cazac_block_has_the_best_worst_channel(seed):
    def energies(preamble):
        x = preamble.samples
        return np.linalg.svd([x[16 - k : 32 - k] for k in range(16)], compute_uv=False) ** 2

    assert energies(PARTNER) == pytest.approx(16)
    assert energies(twrelay.Preamble(angle=PARTNER.angle, basis=noise(seed, 16))).min() < 15


@given(seeds, st.integers(2, 4), st.integers(4, 6), apart)
def test_theorem_8_only_a_full_rank_filter_preserves_the_bound(
    seed, block_len, num_blocks, difference
):
    r21, cov = noise(seed, block_len), noise_covariance(noise(seed + 1, 3), block_len * num_blocks)
    angles = (1.0 + difference, 1.0)
    q = np.kron(np.exp(1j) * np.eye(num_blocks)[:-1] - np.eye(num_blocks)[1:], np.eye(block_len))
    mixed = np.linalg.qr(noise(seed + 2, (len(q), len(q))))[0] @ q
    unfiltered = bound(block_fisher(*angles, r21, cov))
    for full in (q, mixed):
        assert bound(block_fisher(*angles, r21, cov, full)) == pytest.approx(unfiltered, rel=1e-5)
    assert bound(block_fisher(*angles, r21, cov, q[:-block_len])) > 1.01 * unfiltered


@pytest.mark.parametrize("one_way", [False, True])
def test_whole_burst_bound(one_way):
    own, partner = twrelay.optimal_pair(4, 3)
    h21, cov = noise(1, 4), noise_covariance(noise(2, 2), 19)

    def mean(phi, p):
        echo = 0 if one_way else np.convolve(own.samples, p[5:])
        return np.convolve(partner.samples, p[:4]) * tone(phi / (8 * np.pi), 19) + p[4] + echo

    information = fisher(mean, 0.5, np.r_[h21, noise(3, 1 if one_way else 5)], cov)
    ours = theory.whole_burst_crb(None if one_way else own, partner, 0.5 / (8 * np.pi), h21, cov)
    assert ours == pytest.approx(bound(information), rel=1e-6)


def test_gamma_is_nearly_a_scaled_identity_so_the_acrb_is_near_the_mcrb():
    rng = np.random.default_rng(1)
    rounds = send_through_relay((OWN.samples, PARTNER.samples), Links.rayleigh(rng, 300), 20, rng)
    gamma = theory.gamma(rounds.noise_cov(1, 80))
    k = np.mean(np.diag(gamma).real)
    assert np.abs(gamma - k * np.eye(80)).max() < 0.08 * k
    r21 = noise(2, 16)
    assert theory.acrb(3, 0, r21, 5, k) == pytest.approx(theory.mcrb(3, 0, r21, gamma), rel=0.02)
