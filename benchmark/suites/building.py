"""The object that a config describes, or a message that says which key is wrong."""

from typing import Any, TypeVar

from hydra.errors import InstantiationException
from hydra.utils import get_class, instantiate
from pydantic import ValidationError

from ...datasets.core.errors import InputError
from ...datasets.core.harder import HARDER_KEYS, Harder
from ...datasets.core.simulation import Simulator

T = TypeVar("T")
Config = dict[str, Any]


def build(config: Config, kind: type[T], where: str) -> T:
    """Instantiate `config`, whose `_target_` is a `kind`. `where` is its key, for messages."""
    try:
        # Text bypasses Hydra, which would resolve it a second time. A path may contain "${".
        text = {key: value for key, value in config.items() if isinstance(value, str) and key != "_target_"}
        rest = {key: value for key, value in config.items() if key not in text}
        built = instantiate(rest, _convert_="all", _partial_=True)(**text)
    except (InstantiationException, ValueError, TypeError) as error:
        cause: BaseException = error
        if isinstance(error, InstantiationException) and error.__cause__:
            cause = error.__cause__
        if isinstance(cause, InputError):
            raise cause from None
        if isinstance(cause, ValidationError):
            raise invalid(cause, where) from None
        raise InputError(f"Cannot build {where}: {first_line(cause)}. Check its settings.") from error
    if not isinstance(built, kind):
        raise InputError(f"{where}._target_ must name a subclass of {kind.__name__}.")
    return built


def build_simulator(config: Config) -> Simulator:
    """The simulator that the `dataset` group describes, wrapped in `Harder` if a `harder` key is set."""
    simulator = build({key: value for key, value in config.items() if key != "harder"}, Simulator, "dataset")
    try:
        harder = Harder(simulator=simulator, **config.get("harder", {}))
    except ValidationError as error:
        raise invalid(error, "dataset.harder") from None
    return harder if any(getattr(harder, key) for key in HARDER_KEYS) else simulator


def invalid(error: ValidationError, where: str) -> InputError:
    """Pydantic's first complaint, as a message for the user."""
    first = error.errors()[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause
    name = first["loc"][0] if first["loc"] else error.title
    return InputError(f"{where}: '{name}' cannot be {first['input']!r}. {first['msg']}.")


def target_class(entry: Config, kind: type[T], where: object) -> type[T]:
    try:
        found = get_class(entry["_target_"])
    except (ImportError, ValueError, TypeError) as error:
        cause = first_line(error.__cause__ or error)
        raise InputError(
            f"Cannot load {entry['_target_']} for {where}: {cause}. "
            "Check the name, and that its module imports and lies in the --config-dir folder."
        ) from error
    if not issubclass(found, kind):
        raise InputError(
            f"{entry['_target_']} in {where} is not a {kind.__name__}. Derive it from that class."
        )
    return found


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0] or type(error).__name__
