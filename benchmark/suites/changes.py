"""Which of the user's overrides make a run differ from the suite's own. Such a run has a row of its own."""

from functools import cached_property

from ...datasets import InputError
from ..storage.store import Store
from .building import Config
from .config import Flat, flatten
from .suite import SUITE_SWITCHES, Suite
from .tuned import Tuned, tuned_for


class Changes:
    def __init__(self, suite: Suite, store: Store | None) -> None:
        self.suite = suite
        self.store = store
        self.overrides = suite.setting_overrides

    def of(self, name: str, backbone: str, settings: Config) -> Flat:
        """The overrides because of which the method has these `settings`, and not those of the suite."""
        if not self.overrides:
            return {}
        usual = self._usual_settings(name, backbone)
        changed = [key for key, value in flatten(settings) if key not in usual or usual[key] != value]
        found = self.suite.reaching(self.overrides, name, backbone, changed)
        if all(self.suite.reaching(found, name, backbone, [key]) for key in changed):
            return found
        return found | {key: value for key, value in self.overrides.items() if self._is_switched(key)}

    @cached_property
    def _plain(self) -> tuple[Suite, Tuned | None] | None:
        """The suite without those overrides. It is None if the suite cannot run without them."""
        try:
            suite = self.suite.without_setting_overrides()
            return suite, tuned_for(suite, self.store)
        except InputError:
            return None

    def _usual_settings(self, name: str, backbone: str) -> Flat:
        if self._plain is None:
            return {}
        suite, tuned = self._plain
        try:
            values = tuned.values(suite, name, backbone) if tuned else {}
            return dict(flatten(suite.method_settings(name, backbone, values)))
        except InputError:  # as for a tuned file that `tuned=false` is there to avoid
            return {}

    def _is_switched(self, key: str) -> bool:
        return key in SUITE_SWITCHES and not (
            self._plain and self._plain[0].config[key] == self.overrides[key]
        )
