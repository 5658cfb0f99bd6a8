import numpy as np

from reference_mcmc.samplers.hamiltonian import HamiltonianChains


class Counting(HamiltonianChains):
    """Its energy is the square of the number of steps taken, and step 58 diverges."""

    _target = None

    def __init__(self):
        self.energies, self.taken = [[]], 0

    def _run(self, chain, steps):
        k = self.taken + 1 + np.arange(steps)
        self.taken += steps
        return {"energy": k**2, "energy_change": 2 * k - 1, "diverging": k == 58}


def test_a_thinned_run_stores_the_energies_of_consecutive_steps():
    chains = Counting()
    kept = chains._thinned(0, 20, 7)
    np.testing.assert_array_equal(kept["energy"], np.arange(7, 141, 7) ** 2)
    assert np.flatnonzero(kept["diverging"]).tolist() == [8]
    stored = chains.final_stats({name: x[None] for name, x in kept.items()})
    np.testing.assert_array_equal(stored["energy"][0], np.arange(121, 141) ** 2)
    np.testing.assert_array_equal(np.diff(stored["energy"]), stored["energy_change"][:, 1:])
    np.testing.assert_array_equal(stored["draw_energy"][0], kept["energy"])
