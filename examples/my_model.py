"""A user-defined liquid model: `gaopt fit examples/mg-pb.csv --model examples/my_model.py`."""

from gaopt.thermo import Liquid, Parameter, with_temperature


class VanLaar(Liquid):
    """A regular solution of atoms of unequal size. `size` is the size ratio of B to A."""

    terms = (*with_temperature(Parameter("w", -3e5, 3e5, "J/mol")), Parameter("size", 0.1, 10.0, default=1.0))

    @staticmethod
    def excess(values, x, temperature):
        """Return the excess Gibbs energy in J/mol. `values` has the terms in order: w, w_T and size."""
        energy, size = values[0] + values[1] * temperature, values[2]
        return energy * size * x * (1 - x) / (1 - x + size * x)
