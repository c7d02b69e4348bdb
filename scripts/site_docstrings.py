"""An extension for Griffe, which reads the docstrings for the site's API reference."""

import re

import griffe


class ForReaders(griffe.Extension):
    def on_instance(self, *, obj, **_):
        """Griffe sets an example as code only under the plural."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:", "Examples:", obj.docstring.value)

    def on_function(self, *, func, **_):
        """Show a default by its value, and not by the name of a private constant."""
        for parameter in func.parameters:
            default = parameter.default
            while isinstance(default, griffe.ExprName) and default.canonical_path.startswith("relay_env."):
                default = getattr(func.modules_collection[default.canonical_path], "value", None)
                if isinstance(default, griffe.ExprCall):  # A subclass of str, around the value.
                    default = default.arguments[0]
            if default is not None and not isinstance(default, griffe.ExprTuple):
                parameter.default = default
