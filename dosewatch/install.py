"""How a command learns its settings and finds the running install."""

import functools
import inspect
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError

from common.errors import UserError
from common.settings import Settings

if TYPE_CHECKING:
    from common.store import Store

RUNNING_FILE = "running.json"
"""In the data folder while `up` runs: its settings, with the bundled servers' URLs filled in."""

Command = Callable[..., None]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def with_settings(*shown: str, find_install: bool = True) -> Callable[[Command], Command]:
    """Give a command a flag for every setting, and pass them in as its `settings` argument.

    `--help` lists `--data` and those `shown`. A setting that neither a flag nor a variable gives
    comes from the install that runs in the data folder.
    """

    def decorate(command: Command) -> Command:
        own = dict(inspect.signature(command, eval_str=True).parameters)
        del own["settings"]
        names = [name for name in Settings.model_fields if name not in own]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: value for name in names if (value := arguments.pop(name)) is not None}
            settings = _validate(given)
            if find_install:
                settings = _validate(_running(settings) | given)
            command(settings=settings, **arguments)

        flags = [_flag(name, hidden=name not in ("data", *shown)) for name in names]
        parameters = [*own.values(), *flags]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def open_store(settings: Settings) -> "Store":
    from common.store import Store

    return Store(settings.need("redis_url"), settings.shards)


def _flag(name: str, hidden: bool) -> inspect.Parameter:
    field = Settings.model_fields[name]
    plain_default = isinstance(field.default, int | float | str) and field.default is not False
    last_word = name.rpartition("_")[2]
    option = typer.Option(
        "--" + name.replace("_", "-"),
        envvar=f"DOSEWATCH_{name.upper()}",
        metavar=f"<{last_word}>" if last_word in ("url", "host", "port") else None,
        help=f"{field.description} Default: {field.default}."
        if plain_default
        else field.description,
        show_default=False,
        hidden=hidden,
        rich_help_panel="Settings",
    )
    kind: Any = field.annotation
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _validate(values: dict[str, Any]) -> Settings:
    try:
        return Settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "".join(f"--{name} ".replace("_", "-") for name in first["loc"][:1])
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise UserError(f"{flag}{cause.rstrip('.')}.") from None


def _running(settings: Settings) -> dict[str, Any]:
    try:
        return dict(json.loads((settings.data / RUNNING_FILE).read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except PermissionError:
        raise UserError(f"{settings.data} belongs to another user. Run this as them.") from None
