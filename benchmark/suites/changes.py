"""Which of the user's overrides make a run differ from the suite's own. Such a run has a row of its own."""

from functools import cached_property

from ...datasets import InputError
from ..storage.names import flatten
from ..storage.store import Store
from .building import Config
from .config import Flat
from .suite import SUITE_SWITCHES, Suite
from .tuned import Tuned, tuned_for


class Changes:
    """Compares a suite under the user's overrides with the usual suite, which is the one without them."""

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
        causes = self.suite.deciding(self.overrides, name, backbone, changed)
        if all(self.suite.deciding(causes, name, backbone, [key]) for key in changed):
            return causes
        # A setting has changed that no override names, so one of the suite's switches has changed it.
        return causes | {key: value for key, value in self.overrides.items() if self._is_changed_switch(key)}

    @cached_property
    def _usual(self) -> tuple[Suite, Tuned | None] | None:
        """The suite without those overrides, and its tuned settings. None if it cannot run without them."""
        try:
            suite = self.suite.without_setting_overrides()
            return suite, tuned_for(suite, self.store)
        except InputError:
            return None

    def _usual_settings(self, name: str, backbone: str) -> Flat:
        if self._usual is None:
            return {}
        suite, tuned = self._usual
        try:
            values = tuned.values(suite, name, backbone) if tuned else {}
            return dict(flatten(suite.method_settings(name, backbone, values)))
        except InputError:  # the user may have given `tuned=false` to avoid a faulty tuned file
            return {}

    def _is_changed_switch(self, key: str) -> bool:
        if key not in SUITE_SWITCHES:
            return False
        if self._usual is None:
            return True
        suite, _ = self._usual
        return suite.config[key] != self.overrides[key]
