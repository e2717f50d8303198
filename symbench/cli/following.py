"""The commands that follow a study and stop it, from any host that sees its store."""

import shlex
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import symbench as sb
from symbench.cli.output import Format, say, show
from symbench.errors import ClusterError
from symbench.wording import printable

if TYPE_CHECKING:
    from symbench.results.store.clients import Client

_STOP_SECONDS = 180.0
"""A client may need a minute to notice, and a batch system as long to answer each command."""
_POLL_SECONDS = 0.2


def status(
    directory: Annotated[Path, Argument(help="A store or a pack.")], style: Format = "text"
) -> None:
    """Count a store's done, failed, stale and missing runs, and say who runs it or last did."""
    from symbench.results.store.clients import read_clients
    from symbench.results.store.reading import as_results
    from symbench.results.store.status import stale_note

    results = as_results(directory)
    counts = sb.status(results)
    show(counts, style)
    if counts["stale"].any():
        say(stale_note(results))
    if style != "text":
        return

    clients = read_clients(results.directory)
    latest = {(client.user, client.suite): client for client in clients}
    for client in clients:
        if client.ending is None or latest[client.user, client.suite] is client:
            print("", *map(printable, _describe_client(client, directory)), sep="\n")
    is_unattended = counts.loc[~counts["running"], ["missing", "failed"]].any(axis=None)
    is_cut_short = any(client.is_cut_short for client in latest.values())
    if clients and (is_unattended or (is_cut_short and (counts["done"] < counts["runs"]).any())):
        command = shlex.join(["symbench", "run", str(directory), *clients[-1].flags])
        print(f"\nTo resume: {printable(command)}")


def _describe_client(client: "Client", directory: Path) -> list[str]:
    from symbench.results.store.clients import KILLED

    where = f"on {client.host}"
    if client.ending is None:
        how = f", with {shlex.join(client.flags)}" if client.flags else ""
        lines = [f"{client.user} runs {client.suite} {where}, since {_moment(client.began)}{how}."]
        if client.progress:
            lines += [client.progress.summary(), *client.progress.details()]
    else:
        lines = [
            f"{_moment(client.last_seen)}: {client.user}'s run of {client.suite} {where} "
            f"{client.ending.rstrip('.')}."
        ]
        if client.ending == KILLED and client.cancel_command:
            lines.append(f"Its jobs may still be in the queue: {client.cancel_command}")
    if client.log:
        lines.append(f"Its log is {directory / client.log}")
    return [lines[0], *(f"  {line}" for line in lines[1:])]


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds).astimezone():%Y-%m-%d %H:%M %Z}"


def stop(directory: Annotated[Path, Argument(help="A store.")]) -> None:
    """End all that runs into a store, as Ctrl-C does. Finished runs are kept."""
    from symbench.results.store.clients import living_clients, read_client
    from symbench.results.store.packs import locate

    store, deadline = locate(directory).directory, time.monotonic() + _STOP_SECONDS
    asked: dict[int, Client] = {}
    while living := living_clients(store):
        # The last goes first, or it would take over the runs of the others.
        for client in reversed(living):
            if client.number not in asked:
                client.ask_to_stop()
                asked[client.number] = client
                say(f"Stopping {client.user}'s run of {client.suite} on {client.host}.")
        if time.monotonic() > deadline:
            raise ClusterError(
                f"process {living[0].process} on {living[0].host} has not stopped within "
                f"{_STOP_SECONDS:g} s. It may be suspended, and will stop when it goes on."
            )
        time.sleep(_POLL_SECONDS)
    if not asked:
        say(f"Nothing is running in {directory}.")
    for client in asked.values():
        for line in _describe_client(read_client(client.folder), directory):
            say(line)


COMMANDS = (status, stop)
