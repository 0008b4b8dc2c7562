"""Shows the defaults of attrs classes in the API reference, which cannot read them from the source."""

import inspect

import attrs
import griffe


class AttrsSignatures(griffe.Extension):
    """Gives each attrs class that has a default the signature of its generated `__init__`."""

    def on_class_members(self, *, cls, **_):
        runtime = griffe.dynamic_import(cls.path) if cls.decorators and cls.parent.is_module else None
        if not (inspect.isclass(runtime) and attrs.has(runtime)):
            return
        fields = [field for field in attrs.fields(runtime) if field.init and field.name[0] != "_"]
        if any(field.default is not attrs.NOTHING for field in fields):
            parameters = griffe.Parameters(griffe.Parameter("self"), *map(_parameter, fields))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(field):
    kinds = griffe.ParameterKind
    kind = kinds.keyword_only if field.kw_only else kinds.positional_or_keyword
    return griffe.Parameter(field.alias, kind=kind, default=_shown(field.default))


def _shown(default):
    if default is attrs.NOTHING:
        return None
    return "..." if isinstance(default, attrs.Factory) or " at 0x" in repr(default) else repr(default)
