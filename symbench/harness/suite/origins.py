"""Which plug-ins a run depends on."""

from typing import Any

from symbench.harness.plugins import loading
from symbench.harness.plugins.kinds import PickledPlugin, Plugin
from symbench.harness.suite.specs import Origin
from symbench.registry import Entry


class Origins:
    """Reads the plug-in of each component once, and collects those that it meets."""

    def __init__(self) -> None:
        self._plugins: dict[Entry[Any] | str, Plugin] = {}

    @property
    def plugins(self) -> list[Plugin]:
        return list({plugin.key: plugin for plugin in self._plugins.values()}.values())

    def of(self, *entries: Entry[Any]) -> Origin:
        plugins = tuple(self._plugin(entry) for entry in entries if not entry.built_in)
        return Origin(tuple(entry.module for entry in entries), plugins)

    def _plugin(self, entry: Entry[Any]) -> Plugin:
        # A module's components share its files. A pickle holds just one.
        plugin = self._plugins.get(entry) or self._plugins.get(entry.module)
        if plugin is None:
            plugin = loading.origin(entry)
            self._plugins[entry if isinstance(plugin, PickledPlugin) else entry.module] = plugin
        return plugin
