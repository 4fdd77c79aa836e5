"""Makes the API reference show each function's arguments and defaults as a caller meets them."""

import inspect

import griffe

import pclimits
from pclimits import _settings


class ShowDefaults(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        for parameter in func.parameters:
            if (name := str(parameter.default)).startswith("DEFAULT_"):
                parameter.default = repr(getattr(_settings, name))

    def on_package(self, *, pkg, **_):
        """In the source, a function made by `taking` has one argument: a dataclass of options."""
        for name in pclimits.__all__:
            if hasattr(function := getattr(pclimits, name), "__signature__"):
                source = pkg.modules_collection[f"{function.__module__}.{name}"]
                if source.parameters[0].kind is griffe.ParameterKind.var_positional:
                    continue  # written out by hand
                options = pkg.modules_collection[source.parameters[0].annotation.canonical_path]
                arguments = inspect.signature(function).parameters.values()
                source.parameters = griffe.Parameters(*(_shown(a, options) for a in arguments))


def _shown(argument, options):
    return griffe.Parameter(
        argument.name,
        annotation=options.all_members[argument.name].annotation,
        kind=griffe.ParameterKind[argument.kind.name.lower()],
        default=None if argument.default is argument.empty else repr(argument.default),
    )
