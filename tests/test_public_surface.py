"""What programs may rely on. A line may be added to public_surface.txt, but none may go."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import click

from ciss.cli import main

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


def test_commands_flags_and_python_names_are_as_pinned():
    pinned = Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    assert list(surface()) == pinned
