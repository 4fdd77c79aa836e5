"""Makes the API reference show the values of defaults, not the private names that hold them."""

import griffe

from pclimits import _settings


class ShowDefaults(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        for parameter in func.parameters:
            if (name := str(parameter.default)).startswith("DEFAULT_"):
                parameter.default = repr(getattr(_settings, name))
