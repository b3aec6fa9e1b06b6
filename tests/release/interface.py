"""A listing of the public interface, made in the same way for each release and for this tree."""

import argparse
import contextlib
import inspect
from unittest import mock

import pymc_epl as epl
from pymc_epl.cli import main

from . import cases

# The classes whose methods the manual teaches. The others' are for PyMC to call.
_TAUGHT = ("Rankings", "Move", "Target")


def public_objects(module=epl, prefix=""):
    """Each name in an `__all__`, and the constructors and methods of its classes."""
    found = {}
    for name in module.__all__:
        found[prefix + name] = member = getattr(module, name)
        if inspect.ismodule(member):
            found |= public_objects(member, f"{prefix}{name}.")
        elif inspect.isclass(member):
            makers = [each for each in dir(member) if each == "dist" or each.startswith("from_")]
            if name in _TAUGHT:
                methods = inspect.getmembers(member, inspect.isfunction)
                makers += [each for each, _ in methods if not each.startswith("_")]
            found |= {f"{prefix}{name}.{each}": getattr(member, each) for each in makers}
    return found


def arguments(target):
    """The kind and default of each argument, and its position if it has one."""
    if not callable(target) or (inspect.isclass(target) and issubclass(target, Warning)):
        return {}
    # PyMC's steps take anything in `__new__`.
    is_step = target is epl.EPLStep
    parameters = list(inspect.signature(target.__init__ if is_step else target).parameters.values())
    listed = {}
    for position, each in enumerate(parameters[is_step:]):
        name = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, each.name)
        listed[name] = {"kind": each.kind.name.lower()}
        if each.kind <= each.POSITIONAL_OR_KEYWORD:
            listed[name]["position"] = position
        if each.default is not each.empty:
            listed[name]["default"] = repr(each.default)
    return listed


def flags(command):
    """What the parser that answers `pymc-epl COMMAND --help` takes."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        contextlib.suppress(SystemExit),
    ):
        main([*command.split(), "--help"])
    parser = print_help.call_args.args[0]
    return {
        name: {
            "default": action.default,
            "nargs": action.nargs,
            "const": action.const,
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for action in parser._actions
        for name in action.option_strings or [action.metavar]
    }


def commands():
    return ["", *flags("")["COMMAND"]["choices"]]


def result_variables(groups, kind):
    """The dimensions of each variable, without the statistics that PyMC's own steps record."""
    ours = ("accept_", "log_posterior", "unvisited_mass", "search_repeats")
    ours += ("lp", "acceptance_rate", "step_size", "n_steps") * (kind not in cases.OWN)
    return {
        f"{group}/{name}": variable["dims"]
        for group, variables in sorted(groups.items())
        for name, variable in sorted(variables.items())
        if group != "sample_stats" or name.startswith(ours)
    }
