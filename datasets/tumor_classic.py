"""The tumour model on which the field's papers report, as the Causal Transformer's authors simulate it."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from .core.panel import Panel
from .core.replay import ReplayedTruth, State
from .core.settings import settings
from .core.simulation import Simulation, Simulator, Split
from .shared import tumor_model as model
from .shared.tumor_protocol import SLIDING, ProtocolTruth, borrowing_trajectories

_REPLAYED = ("rho", "radio", "chemo", "noise", "volumes", "concentrations")


@settings
class TumorClassic(Simulator):
    """Tumour growth as the field's papers simulate it, with effects that multiply.

    Chemotherapy and radiotherapy each remove a share of the current volume, and chemotherapy lingers. A day's
    outcome is the next day's volume, and there is no covariate. `gamma` scales how much a large tumour raises
    the chance of each treatment.

    Settings:
        test_policy: "repaired" draws the validation and test patients apart. "published" does so too, and
            keeps a fault of the published tables, by which test patients are treated for someone else's
            tumour. "own" splits one cohort 70/15/15, as the other datasets do.
        patients: the number of training patients, or under "own" of all patients.
        held_out: the number of patients for validation and in each of the two test sets. "own" has no use
            for it, or for the next.
        sampled_plans: how many of the ten multi-step plans each test patient is scored on.

    Source: Geng et al. (2017), in the version of Melnychuk, Frauen and Feuerriegel (2022).

    With chemotherapy c_t, radiotherapy r_t, a carrying capacity K, and the patient's hidden growth rate rho
    and sensitivities beta_c and alpha, the volume V and the drug's concentration C follow:

        C_t     = C_{t-1} / 2 + 5 c_t
        V_{t+1} = V_t (1 + rho ln(K / V_t) - beta_c C_t - 2.4 alpha r_t + N(0, 0.01^2))

    The protocol is that of `Valentyn1997/CausalTransformer` at c49a24f. At tau 0 it scores all four
    combinations of treatments at every day. At tau 1 to 5 it keeps the day's own treatment, and gives one
    dose on one of the next five days. The original logs three averages of the one-step error, and does not
    say which it publishes. This one counts each patient, day and treatment once, because a predictor that
    knows the model then gives the published level. No training patient is treated on day 0, so every method
    extrapolates there. "own" scores no plan that starts on that day.
    """

    dataset_name: ClassVar[str] = "tumor_classic"
    gamma_range: ClassVar[tuple[float, float]] = (0, 10)  # beyond it, a small tumour is all but never treated
    revision: ClassVar[int] = 2

    patients: PositiveInt = 10_000
    test_policy: Literal["published", "repaired", "own"] = "repaired"
    held_out: PositiveInt = 1000
    sampled_plans: Annotated[int, Field(ge=1, le=len(SLIDING))] = 2

    def identity(self) -> dict[str, Any]:
        unused = ("held_out", "sampled_plans") if self.test_policy == "own" else ()
        return {key: value for key, value in super().identity().items() if key not in unused}

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        return self._cohort(self.patients, gamma, rng)

    def split(self, gamma: float, seed: int) -> Split:
        if self.test_policy == "own":
            return super().split(gamma, seed)
        train, val, test = np.random.default_rng(seed).spawn(3)
        return Split(
            self.simulate(gamma, train), self._cohort(self.held_out, gamma, val), self._test(gamma, test)
        )

    def _cohort(self, patients: int, gamma: float, rng: np.random.Generator) -> Simulation:
        self.check_gamma(gamma)
        states = model.trajectories(model.draw(patients, rng), gamma, test=False)
        panel = _panel(states)
        scored = panel.observed & (np.arange(model.DAYS) > 0)  # nobody is treated on day 0
        kept = {name: states[name] for name in _REPLAYED}
        return Simulation(panel, ReplayedTruth(model.replay, kept, panel.lengths, scored, within_stay=False))

    def _test(self, gamma: float, rng: np.random.Generator) -> Simulation:
        """The one-step test set, followed by the multi-step one."""
        sets = []
        for multi_step in (False, True):
            patients = model.draw(self.held_out, rng) | {"multi_step": np.full(self.held_out, multi_step)}
            sets.append(
                borrowing_trajectories(patients, gamma, multi_step)
                if self.test_policy == "published"
                else model.trajectories(patients, gamma, test=True)
            )
        states = {name: np.concatenate([one[name] for one in sets]) for name in sets[0]}
        panel = _panel(states)
        kept = {name: states[name] for name in (*_REPLAYED, "treatments", "multi_step")}
        kept["sampled"] = rng.random((len(panel), len(SLIDING))).argsort(axis=1) < self.sampled_plans
        truth = ProtocolTruth(
            model.replay, kept, panel.lengths, panel.observed, model.PROJECTION, within_stay=False
        )
        return Simulation(panel, truth)


def _panel(states: State) -> Panel:
    return Panel(
        states["type"],
        np.zeros((len(states["lengths"]), model.DAYS, 0)),
        states["treatments"],
        states["volumes"][:, 1:],
        states["lengths"],
        static_names=("type",),
        treatment_names=("chemotherapy", "radiotherapy"),
        outcome_name="next_volume",
        initial_outcomes=states["volumes"][:, 0],
    )
