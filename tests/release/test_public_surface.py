"""What programs may rely on.

Each release's `format-N/public_surface.txt` never changes, and all of it must still be there.
What is newer is listed in `unreleased_surface.txt`, so that nothing is public by chance.
"""

import ast
import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import click

from ciss.cli import main

HERE = Path(__file__).parent
PUBLIC_MODULES = ("ciss", "ciss.restore", "ciss.separate")


def command_lines(command, path):
    context = click.Context(command)
    for parameter in command.params:
        name = " ".join(parameter.opts) if isinstance(parameter, click.Option) else "ARGUMENT"
        choices = "|".join(map(str, getattr(parameter.type, "choices", [])))
        yield f"{path} {name} {choices}".strip()
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from command_lines(command.get_command(context, name), f"{path} {name}")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


def python_lines(name, value):
    if not inspect.isclass(value):
        yield f"{name}{signature(value)}"
        return
    yield name
    if dataclasses.is_dataclass(value):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
    for member, attribute in vars(value).items():
        if not member.startswith("_") and inspect.isfunction(attribute):
            yield f"{name}.{member}{signature(attribute)}"
        elif not member.startswith("_") and isinstance(attribute, property):
            yield f"{name}.{member}"


def surface():
    yield from command_lines(main, "ciss")
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            yield from python_lines(f"{module.__name__}.{name}", getattr(module, name))


def facts(line):
    """What a line promises, in parts that a later release can add to without breaking any."""
    if line.startswith("ciss "):
        head, _, last = line.rpartition(" ")
        if last.startswith("-") or last == "ARGUMENT":
            return {line}
        return {head, *(f"{head} {choice}" for choice in last.split("|"))}
    name, _, rest = line.partition("(")
    arguments = ast.parse(f"def f({rest or ')'}: pass").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    places = [*range(len(arguments.args)), *["keyword"] * len(arguments.kwonlyargs)]
    parameters = zip(
        places, arguments.args + arguments.kwonlyargs, defaults + arguments.kw_defaults, strict=True
    )
    return {name} | {
        f"{name}: {place} {parameter.arg}" + (f"={ast.unparse(default)}" if default else "")
        for place, parameter, default in parameters
    }


def facts_of(lines):
    return set().union(*map(facts, lines))


def released_facts():
    files = HERE.glob("format-*/public_surface.txt")
    return facts_of(line for file in files for line in file.read_text().splitlines())


def test_nothing_released_is_missing():
    assert "ciss.encode: 0 stems" in released_facts()
    assert sorted(released_facts() - facts_of(surface())) == []


def test_all_that_is_new_is_listed():
    """The file is sorted, with one fact to a line, as the failure shows them."""
    listed = (HERE / "unreleased_surface.txt").read_text().splitlines()
    assert sorted(facts_of(surface()) - released_facts()) == listed


def test_a_new_parameter_has_a_default():
    new = facts_of(surface()) - released_facts()
    of_released = [fact for fact in new if fact.partition(":")[0] in released_facts()]
    assert [fact for fact in of_released if "=" not in fact] == []
