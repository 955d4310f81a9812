"""The tumour model on which the field's papers report, as the Causal Transformer's authors simulate it."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from .core.panel import Panel
from .core.replay import ReplayedTruth
from .core.settings import settings
from .core.simulation import Simulation, Simulator, Split
from .core.world import State
from .shared import tumor_model as model
from .shared.tumor_protocol import SLIDING, ProtocolTruth, borrowing_trajectories

_REPLAYED = ("rho", "radio", "chemo", "noise", "volumes", "concentrations")  # what a replay reads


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
        held_out: the number of patients for validation and in each of the two test sets. "own" ignores it.
        sampled_plans: how many of the ten multi-step plans each test patient is scored on. "own" ignores it.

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
    gamma_range: ClassVar[tuple[float, float]] = (0, 10)  # Beyond it, a small tumour is almost never treated.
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
        train_rng, val_rng, test_rng = np.random.default_rng(seed).spawn(3)
        return Split(
            train=self.simulate(gamma, train_rng),
            val=self._cohort(self.held_out, gamma, val_rng),
            test=self._test(gamma, test_rng),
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
        one_step = self._test_set(gamma, rng, multi_step=False)
        multi_step = self._test_set(gamma, rng, multi_step=True)
        states = {name: np.concatenate([one_step[name], multi_step[name]]) for name in one_step}
        panel = _panel(states)
        kept = {name: states[name] for name in (*_REPLAYED, "treatments", "multi_step")}
        shuffled_plans = rng.random((len(panel), len(SLIDING))).argsort(axis=1)
        kept["sampled"] = shuffled_plans < self.sampled_plans
        truth = ProtocolTruth(
            model.replay,
            kept,
            panel.lengths,
            scored=panel.observed,
            max_horizon=model.PROJECTION,
            within_stay=False,
        )
        return Simulation(panel, truth)

    def _test_set(self, gamma: float, rng: np.random.Generator, *, multi_step: bool) -> State:
        patients = model.draw(self.held_out, rng)
        patients["multi_step"] = np.full(self.held_out, multi_step)
        if self.test_policy == "published":
            return borrowing_trajectories(patients, gamma, multi_step)
        return model.trajectories(patients, gamma, test=True)


def _panel(states: State) -> Panel:
    return Panel(
        static=states["type"],
        covariates=np.zeros((len(states["lengths"]), model.DAYS, 0)),
        treatments=states["treatments"],
        outcomes=states["volumes"][:, 1:],
        lengths=states["lengths"],
        static_names=("type",),
        treatment_names=("chemotherapy", "radiotherapy"),
        outcome_name="next_volume",
        initial_outcomes=states["volumes"][:, 0],
    )
