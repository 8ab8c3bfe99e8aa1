"""PC-SAFT against feos, and its solver against identities and a grid search over a wide box of parameters."""

import numpy as np
import pytest

from gaopt import GaoptError
from gaopt._fluids.pure.fluid import PcSaft
from gaopt._fluids.pure.pc_saft import Molecule, compute_helmholtz_energy, compute_isotherm
from tests.fluids.pure.support import DIOL, ETHANOL, HEXANE, create_feos_model

GRID = np.concatenate([np.geomspace(1e-30, 0.02, 300, endpoint=False), np.linspace(0.02, 0.74, 500)])


def draw_fluids(count):
    rng = np.random.default_rng(0)
    for index in range(count):
        m, sigma, epsilon_k, exponent, energy = rng.uniform([1, 2, 50, -5, 0], [10, 5, 500, 0, 5000])
        association = (("none",), ("2B", 10**exponent, energy), ("4C", 10**exponent, energy))[index % 3]
        yield PcSaft(m, sigma, epsilon_k, 0.05, *association)


class ReducedIsotherm:
    """The pressure and chemical potential by complex differentiation, in units of kT and the hard-core volume."""

    def __init__(self, fluid, temperature):
        self.molecule = Molecule(**fluid._list_terms())
        self.isotherm = compute_isotherm(self.molecule, temperature)
        self.density_unit = fluid.molar_mass / 6.02214076e23 / (1e-30 * self.isotherm.volume)
        self.pressure_unit = 1.380649e-23 * temperature / (1e-30 * self.isotherm.volume)
        pressures, potentials = self.evaluate(GRID)
        is_in_second_loop = (np.diff(pressures, append=-np.inf) < 0) & (GRID > 0.48)
        end = is_in_second_loop.argmax() + 1
        self.etas, self.pressures, self.potentials = GRID[:end], pressures[:end], potentials[:end]

    def evaluate(self, eta):
        helmholtz = compute_helmholtz_energy(self.molecule, self.isotherm, eta + 1e-60j)
        factor = 1 + eta * helmholtz.imag * 1e60
        return eta * factor, helmholtz.real + factor + np.log(eta)


@pytest.mark.parametrize("fluid", [HEXANE, ETHANOL, DIOL], ids=lambda fluid: fluid.association)
def test_properties_agree_with_feos(fluid):
    model, feos, si = create_feos_model(fluid), pytest.importorskip("feos"), pytest.importorskip("si_units")
    density_unit, state = si.KILOGRAM / si.METER**3, feos.State.critical_point(model)
    expected = state.temperature / si.KELVIN, state.pressure() / si.PASCAL, state.mass_density() / density_unit
    assert fluid.critical_point == pytest.approx(expected, rel=1e-8)
    for temperature in fluid.critical_point.temperature * np.array([0.3, 0.5, 0.7, 0.9, 0.99, 0.999]):
        phases = feos.PhaseEquilibrium.pure(model, temperature * si.KELVIN, tol=1e-13)
        liquid, vapour, residual = phases.liquid, phases.vapor, feos.Contributions.Residual
        enthalpy = (vapour.molar_enthalpy(residual) - liquid.molar_enthalpy(residual)) / (si.JOULE / si.MOL)
        assert fluid.vapour_pressure(temperature) == pytest.approx(vapour.pressure() / si.PASCAL, rel=1e-8)
        assert fluid.liquid_density(temperature) == pytest.approx(liquid.mass_density() / density_unit, rel=1e-8)
        assert fluid.vapour_density(temperature) == pytest.approx(vapour.mass_density() / density_unit, rel=1e-8)
        assert fluid.enthalpy_of_vaporization(temperature) == pytest.approx(enthalpy, rel=1e-8)
        compressed = feos.State(
            model, temperature=temperature * si.KELVIN, pressure=5e7 * si.PASCAL, density_initialization="liquid"
        )
        expected = compressed.mass_density() / density_unit
        assert fluid.liquid_density(temperature, 5e7) == pytest.approx(expected, rel=1e-8)


def test_saturation_is_the_stable_equilibrium_or_has_no_liquid():
    solved_count = 0
    for fluid in draw_fluids(150):
        temperatures = fluid.critical_point.temperature * np.array([0.25, 0.4, 0.6, 0.9, 0.99, 1 - 1e-5, 1 - 1e-9])
        temperatures = temperatures[temperatures > 150]
        pressures, liquids = fluid.vapour_pressure(temperatures), fluid.liquid_density(temperatures)
        for temperature, pressure, liquid in zip(temperatures, pressures, liquids, strict=True):
            isotherm = ReducedIsotherm(fluid, temperature)
            if np.isnan(pressure):
                assert isotherm.pressures[-1] < 0
                continue
            etas = np.array([liquid, fluid.vapour_density(temperature)]) / isotherm.density_unit
            (liquid_pressure, vapour_pressure), potentials = isotherm.evaluate(etas)
            assert etas[1] < etas[0] < isotherm.etas[-1]
            assert pressure / isotherm.pressure_unit == pytest.approx(vapour_pressure, rel=1e-9, abs=0)
            assert liquid_pressure == pytest.approx(vapour_pressure, abs=1e-11)
            assert potentials[0] == pytest.approx(potentials[1], abs=1e-9)
            distances = isotherm.potentials - potentials[1] + (vapour_pressure - isotherm.pressures) / isotherm.etas
            assert distances.min() > -1e-8
            solved_count += 1
    assert solved_count > 800


def test_density_is_the_densest_root_below_the_second_loop():
    rng = np.random.default_rng(1)
    for fluid in draw_fluids(90):
        for ratio, exponent in rng.uniform([0.4, 3], [1.3, 9], (4, 2)):
            temperature = ratio * fluid.critical_point.temperature
            isotherm, density = ReducedIsotherm(fluid, temperature), fluid.liquid_density(temperature, 10**exponent)
            errors = isotherm.pressures - 10**exponent / isotherm.pressure_unit
            if np.isnan(density):
                assert errors[-1] < 0
            else:
                index = np.flatnonzero((errors[:-1] < 0) & (errors[1:] > 0))[-1]
                assert GRID[index] < density / isotherm.density_unit < GRID[index + 1]


def test_saturation_is_continuous_up_to_the_critical_point():
    for fluid in draw_fluids(30):
        critical, distances = fluid.critical_point, np.geomspace(1e-7, 1e-5, 200)
        temperatures = critical.temperature * (1 - distances)
        widths = (fluid.liquid_density(temperatures) - fluid.vapour_density(temperatures)) / np.sqrt(distances)
        slopes = (critical.pressure - fluid.vapour_pressure(temperatures)) / distances
        assert widths == pytest.approx(widths[0], rel=5e-3)
        assert slopes == pytest.approx(slopes[0], rel=5e-3)


def test_vapour_of_long_associated_chains_converges():
    fluid = PcSaft(2.7, 3.7, 160.0, 0.05, "2B", 1e-5, 4300.0)
    isotherm = ReducedIsotherm(fluid, 104.0)
    etas = np.array([fluid.liquid_density(104.0), fluid.vapour_density(104.0)]) / isotherm.density_unit
    liquid_potential, vapour_potential = isotherm.evaluate(etas)[1]
    assert liquid_potential == pytest.approx(vapour_potential, abs=1e-9)


def test_results_do_not_depend_on_the_other_rows():
    temperatures = np.linspace(250, 560, 130).reshape(2, 65)
    pressures = ETHANOL.vapour_pressure(temperatures)
    np.testing.assert_array_equal(pressures, np.vectorize(ETHANOL.vapour_pressure)(temperatures))
    np.testing.assert_array_equal(np.isnan(pressures), temperatures > ETHANOL.critical_point.temperature)


def test_boiling_temperature_inverts_the_vapour_pressure():
    temperatures = np.array([160.0, 300.0, 530.0])
    assert ETHANOL.boiling_temperature(ETHANOL.vapour_pressure(temperatures)) == pytest.approx(temperatures)
    assert np.isnan(ETHANOL.boiling_temperature(1e8))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PcSaft(2, -3, 200, 0.05), "sigma must be finite and above 0, got -3"),
        (lambda: PcSaft(2, 3, 200, 0.05, "3B"), "unknown association '3B'"),
        (lambda: PcSaft(2, 3, 200, 0.05, kappa_ab=0.01), 'association must be "2B" or "4C"'),
        (lambda: PcSaft("2", 3, 200, 0.05), "m must be a finite number"),
        (lambda: HEXANE.vapour_pressure([300, -5]), "temperature must be finite and above 0, got -5"),
    ],
)
def test_invalid_arguments_are_rejected(call, message):
    with pytest.raises(GaoptError, match=message):
        call()
