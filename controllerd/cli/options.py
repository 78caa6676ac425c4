"""Options and output that several commands share."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from controllerd import client
from controllerd.errors import BadInput, Failure, printable
from controllerd.shipped import Kind, shipped


class Number(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("nan is not a number.", param, ctx)
        return number


def _socket_or_the_groups(
    context: click.Context, _: click.Parameter, path: str | None
) -> str | None:
    return path or context.obj  # `controllerd --socket PATH stop` works too


PATH = click.Path(path_type=Path, readable=False)
SECONDS = Number(0, 1e7, min_open=True)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
socket_option = click.option(
    "--socket",
    metavar="PATH",
    callback=_socket_or_the_groups,
    help=f"The control socket; also set by {client.SOCKET_VARIABLE}.",
)
rate_option = click.option(
    "--rate",
    type=Number(1, 1e5),
    metavar="HZ",
    help="The sample rate of files with no time column.",
)
port_option = click.option(
    "--port", type=click.IntRange(0, 65535), metavar="N", help="[default: 8765, if free]"
)
degrees_option = click.option("--degrees", is_flag=True, help="Angles with no unit are in degrees.")
model_option = click.option("--model", type=PATH, metavar="FILE", help="This person's model.")
set_option = click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a key of the profile."
)


def complete(kind: Kind) -> Callable[..., list[CompletionItem]]:
    """For the shell: shipped names, or else files."""

    def candidates(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
        names = [CompletionItem(name) for name in shipped(kind) if name.startswith(begun)]
        return names or [CompletionItem(begun, type="file")]

    return candidates


profile_argument = click.argument("profile", shell_complete=complete("profile"))


def parse_value(text: str) -> Any:
    """A number, list or boolean if it reads as one; otherwise the text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        try:
            return float(text)  # JSON knows no ".5"
        except ValueError:
            return text


def pairs(items: tuple[str, ...]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise BadInput(f"{item!r} has no value; write KEY=VALUE")
    return {key.strip(): value.strip() for key, value in (item.split("=", 1) for item in items)}


def parse_changes(changes: tuple[str, ...]) -> dict[str, Any]:
    return {key: parse_value(value) for key, value in pairs(changes).items()}


def show(result: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(result))
        return
    width = max(map(len, result)) + 2
    for key, value in result.items():
        click.echo(f"{key:{width}}{printable(_plain(value))}")


def running_daemon(socket: str | None) -> client.Reply | None:
    """Its status, if one answers. One that is still starting raises `Starting`."""
    try:
        return client.request(socket, "status")
    except client.Starting:
        raise
    except Failure:
        return None


def refuse_beside_a_daemon(socket: str | None) -> None:
    with suppress(client.Starting):
        if running_daemon(socket) is None:
            return
    raise Failure("a daemon is running and may hold these devices; `shutdown` it first")


def send(socket: str | None, as_json: bool, command: str, **arguments: Any) -> client.Reply:
    """Send a command, and say in a line where it leaves the daemon."""
    status = client.request(socket, command, **arguments)
    if as_json:
        show(status, as_json)
    else:
        cause = f" ({status['fault']})" if status["fault"] else ""
        click.echo(printable(f"{status['state']}, mode {status['mode']}{cause}"))
    return status


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} {_plain(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(_plain, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
