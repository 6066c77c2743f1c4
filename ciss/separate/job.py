"""From what the user knows to a checked job. Every refusal comes before the long work."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.opening import Source
from ciss.audio.names import distinct_names, printable, system_name
from ciss.errors import CissError
from ciss.parallel import single_threaded_blas
from ciss.separate import flexible, source_images, spec
from ciss.separate.ctf_lasso import separate_ctf_lasso
from ciss.separate.generic_models import separate_with_examples
from ciss.separate.inputs import Inputs
from ciss.separate.methods import choose_method
from ciss.separate.model_file import parse_model, read_toml
from ciss.separate.multichannel_nmf import mu_step, nmf_preset
from ciss.separate.variational import separate_variational

Progress = Callable[[float], None]
Model = str | os.PathLike[str] | Mapping[str, Any]
Examples = Mapping[str, Source | list[Source]]

_MAX_ITERATIONS = 100_000


@dataclass(frozen=True)
class Plan:
    """A method bound to what the user knows."""

    names: Sequence[str]
    mix: Floats  # (channels, samples)
    solve: Callable[..., Floats]  # gives dry sources if there are `filters`, and images otherwise
    filters: Floats | None = None
    panned: bool = False


@dataclass(frozen=True)
class Job:
    """A separation that is ready to run."""

    method: str
    inputs: Inputs
    plan: Plan
    dry: bool
    iterations: int | None

    def run(self, progress: Progress | None = None) -> dict[str, Floats]:
        """Each source as (samples, channels)."""
        plan, rate_hz = self.plan, self.inputs.mix.rate_hz
        with single_threaded_blas():
            found = plan.solve(rate_hz=rate_hz, iterations=self.iterations, progress=progress)
            if self.dry:
                found = (source_images.unpanned(found) if plan.filters is None else found)[:, None]
            else:
                found = (
                    found if plan.filters is None else source_images.convolved(found, plan.filters)
                )
                found = source_images.summing_to(plan.mix, found, rate_hz)
        sounds = (np.ascontiguousarray(sound.T, np.float32) for sound in found)
        return dict(zip(plan.names, sounds, strict=True))


def separate(
    mix: Source,
    *,
    sources: int | None = None,
    model: Model | None = None,
    examples: Examples | None = None,
    filters: Sequence[Source] | None = None,
    method: str | None = None,
    mixing: str | None = None,
    rank: int | str | None = None,
    components: int | None = None,
    dry: bool = False,
    iterations: int | None = None,
    rate_hz: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Floats]:
    """Split `mix` into named float32 (samples, channels) images that sum to it.

    Say what is known: the number of `sources`; a `model`, as a TOML file or its tables; `examples`,
    one or a list for each name; or `filters`, a (taps, channels) impulse response for each source.
    That picks the method unless `method` does. `mixing`, `rank` and `components` go with `sources`.
    With `dry`, the results are the mono sources before the room or the panning.

    Sound is a path, or a (samples, channels) array at `rate_hz`.
    """
    job = prepare(
        Inputs(mix, rate_hz),
        sources=sources,
        model=model,
        examples=examples,
        filters=filters,
        method=method,
        mixing=mixing,
        rank=rank,
        components=components,
        dry=dry,
        iterations=iterations,
    )
    return job.run(progress)


def prepare(
    inputs: Inputs,
    *,
    sources: int | None,
    model: Model | None,
    examples: Examples | None,
    filters: Sequence[Source] | None,
    method: str | None,
    mixing: str | None,
    rank: int | str | None,
    components: int | None,
    dry: bool,
    iterations: int | None,
) -> Job:
    """Check and read everything. `separate` explains the arguments."""
    given = {"--sources": sources, "--model": model, "--example": examples, "--filter": filters}
    method, used = choose_method([key for key, value in given.items() if value is not None], method)
    _require_count("sources", sources, 2 if used == "--sources" else 1, spec.MAX_SOURCES)
    _require_count("components", components, 1, spec.MAX_COMPONENTS)
    _require_count("iterations", iterations, 1, _MAX_ITERATIONS)
    if used != "--sources" and (mixing, rank, components) != (None, None, None):
        raise CissError(f"--mixing, --rank and --components do not apply to the method {method}")

    if used == "--filter" and filters is not None:
        plan = _plan_filters(inputs, filters, method)
    elif used == "--example" and examples is not None:
        plan = _plan_examples(inputs, examples, method)
    elif used == "--model" and model is not None:
        plan = _plan_model(inputs, _read_model(inputs, model), method)
    else:
        assert sources is not None
        _require_nmf_options(mixing, rank, method)
        plan = _plan_model(inputs, nmf_preset(sources, mixing, rank, components), method)

    if sources not in (None, len(plan.names)):
        raise CissError(f"--sources is {sources}, but {used} gives {len(plan.names)}")
    if dry and plan.filters is None and not plan.panned:
        raise CissError(
            f"{inputs.mix.label}: --dry needs each source's --filter, or sources that are only "
            "panned (instantaneous mixing of rank 1); an unknown room cannot be undone"
        )
    return Job(method, inputs, plan, dry, iterations)


def _plan_filters(inputs: Inputs, sources: Sequence[Source], method: str) -> Plan:
    if isinstance(sources, str | os.PathLike):
        sources = [sources]
    _require_count("the number of filters", len(sources), 1, spec.MAX_SOURCES)
    tracks = inputs.open_filters(sources)
    # Re-estimating the filters takes a correlation as long as they are for each pair of sources.
    taps = inputs.taps_of(tracks) * (len(tracks) if method == "vem" else 1)
    mix = inputs.read_mix(len(tracks), taps=taps)
    if len(tracks) > 1:
        inputs.require_directions(mix, "--example and --model work by sound alone")
    filters = inputs.read_filters(tracks)
    solve = separate_variational if method == "vem" else separate_ctf_lasso
    names = distinct_names(track.name for track in tracks)
    return Plan(names, mix, partial(solve, mix, filters), filters)


def _plan_examples(inputs: Inputs, examples: Examples, method: str) -> Plan:
    if not isinstance(examples, Mapping):
        raise CissError("examples must map each source's name to a recording, or a list of them")
    _require_count("the number of example names", len(examples), 1, spec.MAX_SOURCES)
    names = [str(name) for name in examples] + ["rest"] * (len(examples) == 1)
    mix = inputs.read_mix(len(names))
    sounds: list[list[Floats]] = [[] for _ in names]
    for own, name, given in zip(sounds, names, examples.values(), strict=False):
        for source in given if isinstance(given, list | tuple) else [given]:
            own += inputs.read_examples(source, name)
        if not own:
            raise CissError(f"{printable(name)}: has no examples")
    solve = partial(separate_with_examples, mix, sounds, jointly=method == "generic-joint")
    return Plan(distinct_names(names), mix, solve)


def _plan_model(inputs: Inputs, model: spec.ModelSpec, method: str) -> Plan:
    mix = inputs.read_mix(len(model.sources))
    for index, source in enumerate(model.sources):
        if source.pan is not None and len(mix) != 2:
            name = printable(source.name)
            raise CissError(f"{inputs.mix.label}: is not stereo, so {name} cannot have a pan")
        if any(source.sounds_like(other) for other in model.sources[:index]):
            remedy = "use --example, or a --model in which each source sounds different"
            inputs.require_directions(mix, remedy)
    model = flexible.settle(model, mix, inputs.mix.rate_hz)
    step = mu_step if method == "nmf-mu" else flexible.em_step
    return Plan(
        names=[source.name for source in model.sources],
        mix=mix,
        solve=partial(flexible.separate_flexible, mix, model, step=step),
        panned=all((s.mixing, s.rank) == ("instantaneous", 1) for s in model.sources),
    )


def _read_model(inputs: Inputs, model: Model) -> spec.ModelSpec:
    if isinstance(model, Mapping):
        return parse_model(
            model, "model", lambda name: inputs.read_examples(system_name(name), name)
        )
    path = Path(model)
    inputs.paths.append(path)
    return parse_model(
        read_toml(path),
        printable(path),
        lambda name: inputs.read_examples(path.parent / system_name(name), name),
    )


def _require_count(name: str, value: int | None, low: int, high: int) -> None:
    if value is not None and not (isinstance(value, Integral) and low <= value <= high):
        raise CissError(f"{name} must be a whole number from {low} to {high}, not {value!r}")


def _require_nmf_options(mixing: str | None, rank: int | str | None, method: str) -> None:
    if mixing not in (None, *spec.MIXINGS):
        raise CissError(f"mixing must be {' or '.join(spec.MIXINGS)}, not {mixing!r}")
    if rank not in (None, *spec.RANKS):
        raise CissError(f"rank must be 1 or full, not {rank!r}")
    if rank is not None and method == "nmf-mu":
        raise CissError("--rank does not apply to nmf-mu, which takes the channels as independent")
