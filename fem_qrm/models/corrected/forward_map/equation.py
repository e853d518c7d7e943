"""The assembled equation, for some factors on its coefficients."""

from collections.abc import Mapping
from dataclasses import replace

from ....forward.changing.stepper import Stepper
from ....forward.exponentials import Exponentials
from ....forward.system import System
from ....forward.time_grid import TimeGrid
from ....planning.in_time.exponentials import plan_exponentials
from ....planning.in_time.steps import StepPlan
from ....planning.setup import CorrectedSetup
from ....planning.tuning import UNBINNED
from ....problem.scaling import with_factors


class Equation:
    """The scaled equation of a set-up, with some coefficients multiplied by `factors`."""

    def __init__(self, setup: CorrectedSetup, factors: Mapping[str, float]) -> None:
        self.setup = setup
        self.factors = dict(factors)
        operator, self.walls = with_factors(setup.body.operator, setup.settings.walls, factors)
        self.body = replace(setup.body, operator=operator)
        system = System.assemble(setup.space, self.body, self.walls, takes_inflow=True)
        self.system = system.without_unknowns().with_fair_mass(setup.space)
        self.histories = self.system.histories(setup.window.start, setup.window.length)
        self.weights = self.system.weights(setup.window.start, setup.window.length)

    def scaled(self, name: str, factor: float) -> "Equation":
        """Return the equation with one coefficient multiplied once more."""
        return Equation(self.setup, self.factors | {name: factor * self.factors.get(name, 1.0)})

    def suitable_stepper(self) -> Stepper:
        return StepPlan.of(self.setup, self.body, self.factors, self.histories).stepper(self.system)

    def suitable_basis(self, steps: TimeGrid | None = None) -> Exponentials:
        """Return exponentials that follow it, tabulated on any given `steps`."""
        setup = self.setup
        window = setup.window
        scales = setup.scales.with_factors(self.factors)
        # An unknown flux must be followed from bin to bin.
        fewest = 0 if self.system.walls.known.all() else min(window.n_modes + 3, UNBINNED)
        return plan_exponentials(scales, setup.spacing, window.length, fewest, self.histories, window, steps)
