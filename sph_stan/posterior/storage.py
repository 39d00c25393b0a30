"""Save a fit as one netCDF file, and open it again. The manual describes the format.

ArviZ's groups are written for ArviZ. Loading reads only the group "sph_stan", which holds arrays
of numbers and one JSON document, so no file can run code.
"""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sph_stan import __version__
from sph_stan.design import Design, encoder_from_json, encoder_to_json
from sph_stan.design.held import HeldCells
from sph_stan.design.responses import RESPONSES, Bounds, Response
from sph_stan.design.survey import Survey
from sph_stan.design.timeline import Timeline
from sph_stan.errors import Finding, InputError
from sph_stan.model.families import FAMILIES
from sph_stan.model.keywords import split_options
from sph_stan.model.priors import prior_from_json, prior_to_json
from sph_stan.model.spec import Draws
from sph_stan.posterior.datasets import observed_data, parameter_groups
from sph_stan.posterior.error_model import ErrorModel
from sph_stan.posterior.labels import index_from_json, index_to_json
from sph_stan.posterior.netcdf import write_groups
from sph_stan.posterior.record import Posterior
from sph_stan.posterior.rescaling import Rescaling
from sph_stan.posterior.saved_absorbed import absorbed_arrays, absorbed_description, read_absorbed
from sph_stan.posterior.saved_draws import coefficient_arrays, read_coefficients, read_indicators
from sph_stan.posterior.saved_findings import (
    decision_to_json,
    decisions_from_json,
    note_from_json,
    note_to_json,
)
from sph_stan.posterior.saved_levels import (
    level_arrays,
    level_description,
    read_levels,
    read_matrix,
)
from sph_stan.posterior.saved_smooths import read_smooths, smooth_arrays, smooth_description
from sph_stan.posterior.saved_time import read_history, read_panel, time_arrays, time_description
from sph_stan.posterior.saved_variables import kept_arrays, kept_description, read_kept
from sph_stan.support.writing import replacing

FORMAT_VERSION = 4
_GROUP = "sph_stan"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Format 1 holds only the text of each finding, whose first word gives its kind.
_KINDS_OF_TEXT = {
    "Constant": "constant",
    "Collinear": "collinear",
    "With": "undetermined",
    "Perfect": "perfect_fit",
    "Outliers": "overwhelmed",
}
_SAVED_AS = {"outlier_width": "wild_width"}  # its fields that a file names otherwise
_BY_ROW = ("kinds", "probability")  # of the error model
Arrays = dict[str, np.ndarray]


def _arrays(posterior: Posterior) -> Arrays:
    """Return the fit's arrays of numbers by their names in the file, less any that is empty."""
    design, draws, rescaling = posterior.design, posterior.draws, posterior.rescaling
    arrays = {
        "y": design.y,
        **{f"response_{name}": values for name, values in vars(design.response_kind).items()},
        "weights": design.weights,
        "offset": design.offset,
        "positions": design.positions,
        "times": posterior.timeline.times,
        **draws.parameters,
        "sigma": draws.sigma,
        "ar": draws.ar,
        "inclusion": draws.inclusion,
        "scale": draws.spread,
        "scale_x": design.scale_x,
        "variables": design.variables,
        "kinds": posterior.error_model.kinds,
        "probability": posterior.error_model.probability,
        "decided_rows": np.concatenate([np.empty(0, int), *(d.rows for d in posterior.decisions)]),
        "stretch_places": rescaling and rescaling.places,
        "stretch_gain": rescaling and rescaling.gain,
        "stretch_freedom": rescaling and np.array([rescaling.freedom]),
        "sources": np.array(list(design.sources.values())),
        "labels": np.array(list(design.labels.values())),
        **{f"hyper_{name}": values for name, values in draws.hyper.items()},
        **{f"stats_{name}": values for name, values in draws.stats.items()},
        **level_arrays(design, draws),
        **kept_arrays(design.kept),
        **time_arrays(design),
        **absorbed_arrays(design),
        **smooth_arrays(design),
        **coefficient_arrays(draws),
        **{
            f"held_{name}": values
            for name, values in (vars(design.held) if design.held else {}).items()
        },
    }
    return {name: values for name, values in arrays.items() if values is not None and values.size}


def _description(posterior: Posterior) -> dict[str, Any]:
    """Return all of the fit that is not an array, as JSON data."""
    design, options = posterior.design, posterior.options
    return {
        "columns": design.columns,
        "intercept": design.intercept,
        "response": design.response,
        "response_kind": design.response_kind.name,
        "outcomes": design.outcomes,
        "index": index_to_json(design.index),
        "n_missing": design.n_missing,
        "n_unweighted": design.n_unweighted,
        "encoder": encoder_to_json(design.encoder),
        "groups": design.term_columns,
        **time_description(design),
        "conditional": posterior.conditional,
        "absorbed": absorbed_description(design),
        "missing_in": design.missing_in,
        "known_se": design.known_se,
        "kept": kept_description(design.kept),
        "end": posterior.timeline.end,
        "options": vars(options) | {"prior": prior_to_json(options.prior)},
        "engine": posterior.engine,
        "method": posterior.method,
        "warmup": posterior.warmup,
        "steps": posterior.draws.steps,
        "prior_share": posterior.prior_share,
        "notes": [note_to_json(note) for note in posterior.notes],
        "n_removed": design.n_removed,
        "has_variables": design.variables is not None,
        "scale_columns": design.scale_columns,
        "labels": list(design.labels),
        "spellings": design.spellings,
        "variable_names": design.variable_names,
        "sources": list(design.sources),
        "errors": {
            _SAVED_AS.get(k, k): v
            for k, v in vars(posterior.error_model).items()
            if k not in _BY_ROW
        },
        "decisions": [decision_to_json(decision) for decision in posterior.decisions],
        **level_description(design),
        **smooth_description(design),
    }


def _checksum(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name], dtype="<f8").data)
    return digest.hexdigest()


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    _write(_groups(posterior), path)


def save_several(posteriors: Sequence[Posterior], path: str | os.PathLike[str]) -> None:
    """Save several fits in one file, with the groups of each under "fit_0/", "fit_1/" and so on."""
    groups = {_GROUP: _own_group({"fits": np.array([len(posteriors)])})}
    for place, posterior in enumerate(posteriors):
        groups |= {f"fit_{place}/{name}": data for name, data in _groups(posterior).items()}
    _write(groups, path)


def _own_group(arrays: Arrays) -> xr.Dataset:
    return xr.Dataset(
        {name: ([f"{name}_{i}" for i in range(a.ndim)], a) for name, a in arrays.items()},
        attrs={"format": FORMAT_VERSION, "written_by": __version__, "sha256": _checksum(arrays)},
    )


def _groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    arrays = _arrays(posterior)
    text = json.dumps(_description(posterior), allow_nan=False)
    arrays["description"] = np.frombuffer(text.encode(), dtype=np.uint8)
    groups = parameter_groups(posterior, large_effects=False) | {_GROUP: _own_group(arrays)}
    return groups | {"observed_data": observed_data(posterior)}


def _write(groups: dict[str, xr.Dataset], path: str | os.PathLike[str]) -> None:
    try:
        with replacing(path) as draft:
            write_groups(groups, draft)
    except OSError as error:
        raise InputError(f"Cannot save to {str(path)!r}: {error.strerror or error}.") from error


def load(
    path: str | os.PathLike[str], *, trusted: bool, context: Mapping[str, Any] | None
) -> Posterior | list[Posterior]:
    """Open a saved fit, or the list of them that `save_several` wrote."""
    name, file = repr(str(path)), Path(path).expanduser()
    arrays = _read(file, name)
    count = int(arrays["fits"].sum()) if "fits" in arrays else 0
    several = [_read(file, name, f"fit_{place}/{_GROUP}") for place in range(count)]
    try:
        found = [_posterior(each, trusted, context) for each in several or [arrays]]
        return found if several else found[0]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"{name} is damaged: its contents do not form a fit ({error!r})."
        ) from error


def _read(path: Path, name: str, group: str = _GROUP) -> Arrays:
    """Return the arrays of one group, and refuse a file that is foreign, damaged or too new."""
    foreign = f"{name} is not a fit saved by sph_stan."
    damaged = f"{name} is cut short or damaged. Copy or save it again."
    try:
        with path.open("rb") as file:
            head = file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot open {name}: {error.strerror}.") from error
    if head != _HDF5_SIGNATURE:
        raise InputError(damaged if _HDF5_SIGNATURE.startswith(head) else foreign)
    try:
        with xr.open_dataset(path, group=group, engine="h5netcdf") as own:
            attributes = own.attrs
            arrays = {str(key): values.to_numpy() for key, values in own.data_vars.items()}
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(foreign if "group not found" in str(error) else damaged) from error
    version = attributes.get("format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(foreign)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} is in format {version}, from the newer sph_stan "
            f"{attributes.get('written_by')}. This release reads up to {FORMAT_VERSION}. "
            "Upgrade sph_stan."
        )
    numeric = all(values.dtype.kind in "biuf" for values in arrays.values())
    if not numeric or attributes.get("sha256") != _checksum(arrays):
        raise InputError(damaged)
    return arrays


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a description in format 1 up to date.

    Such a fit had no outlier component and no grid, and neither has a refit of it.
    """
    notes = [Finding(_KINDS_OF_TEXT[text.split()[0]], text, "") for text in state["notes"]]
    scale, family = state["options"]["scale"], FAMILIES[state["options"]["loss"]]
    samples_sigma = scale == "sample" or (scale == "auto" and not family.robust)
    return state | {
        "options": state["options"] | {"contamination": 0, "resolution": 0},
        "notes": [note_to_json(note) for note in notes],
        "n_removed": 0,
        "has_variables": False,
        "scale_columns": [],
        "labels": [],
        "errors": {"samples_sigma": samples_sigma, "corrects_leverage": False},
    }


def _posterior(arrays: Arrays, trusted: bool, context: Mapping[str, Any] | None) -> Posterior:
    """Rebuild a posterior from the arrays of its file, in any format."""
    state = json.loads(arrays["description"].tobytes())
    state = state if "errors" in state else _from_format_1(state)
    n, shape = arrays["y"].size, arrays["sigma"].shape
    groupings, levels = read_levels(state, arrays)

    def prefixed(prefix: str) -> Arrays:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    kind: Response = RESPONSES[state.get("response_kind", Response.name)](**prefixed("response_"))
    kind = Bounds.of_sides(arrays["censoring"]) if "censoring" in arrays else kind
    no_cells = dict.fromkeys(("rows", "columns", "given"), np.empty(0, dtype=int))
    design = Design(
        x=read_matrix(state, arrays.get("x", np.empty((n, 0)))),
        groupings=groupings,
        y=arrays["y"],
        columns=tuple(state["columns"]),
        intercept=state["intercept"],
        response=state["response"],
        weights=arrays.get("weights"),
        offset=arrays.get("offset"),
        index=index_from_json(state["index"]),
        positions=arrays["positions"],
        n_missing=state["n_missing"],
        n_unweighted=state["n_unweighted"],
        encoder=encoder_from_json(state["encoder"], trusted=trusted, context=context),
        term_columns={name: tuple(members) for name, members in state["groups"].items()},
        variables=arrays.get("variables", np.empty((n, 0))) if state["has_variables"] else None,
        n_removed=state["n_removed"],
        response_kind=kind,
        outcomes=tuple(state.get("outcomes", ())),
        panel=read_panel(state.get("panel"), arrays),
        history=read_history(state.get("history"), arrays),
        kept=read_kept(state.get("kept"), arrays),
        known_se=state.get("known_se", False),
        absorbed=read_absorbed(state.get("absorbed"), prefixed("absorbed_")),
        survey=Survey(**prefixed("survey_")) if "survey_weights" in arrays else None,
        missing_in=state.get("missing_in", {}),
        held=HeldCells(**no_cells | prefixed("held_")) if "held_low" in arrays else None,
        scale_x=arrays.get("scale_x"),
        scale_columns=tuple(state["scale_columns"]),
        labels=dict(zip(state["labels"], arrays.get("labels", ()), strict=True)),
        spellings=state.get("spellings", {}),
        variable_names=tuple(state.get("variable_names", ())),
        sources=dict(zip(state.get("sources", ()), arrays.get("sources", ()), strict=True)),
        **read_smooths(state, arrays),
    )
    size = (arrays["sigma"].size, len(design.terms))
    coef = read_coefficients(arrays, size)
    if coef.shape != size or design.x.shape != (len(design.index), len(design.columns)):
        raise ValueError("the arrays disagree in size")

    # An older fit had no method, and neither has a refit of it.
    given = {"method": "posterior"} | state["options"]
    given |= {"prior": prior_from_json(state["options"]["prior"])}
    if FAMILIES[given["loss"]].fixed_alpha is not None or given.get("quantile") or design.discrete:
        del given["alpha_prior"]
    options = split_options(given)[0]
    ar = arrays.get("ar", np.empty((*shape, 0)))
    draws = Draws(
        coef,
        {name: arrays[name] for name in options.parameters},
        arrays["sigma"],
        ar,
        prefixed("hyper_"),
        arrays.get("inclusion"),
        prefixed("stats_"),
        arrays.get("scale"),
        levels,
        {name: tuple(tally) for name, tally in state.get("steps", {}).items()},
        read_indicators(arrays, size),
    )
    rescaling = None
    if own := prefixed("stretch_"):
        rescaling = Rescaling(own["places"], own["gain"], float(own["freedom"][0]))
    errors: Any = dict(state["errors"])
    errors |= {name: errors.pop(key) for name, key in _SAVED_AS.items() if key in errors}
    conditional = state.get("conditional", options.ar and not design.panel)
    return Posterior(
        design,
        Timeline(arrays["times"], state["end"]),
        options,
        state["engine"],
        draws,
        state["warmup"],
        state["prior_share"],
        tuple(map(note_from_json, state["notes"])),
        ErrorModel(**{name: arrays.get(name) for name in _BY_ROW} | errors),
        decisions_from_json(state.get("decisions", []), arrays.get("decided_rows")),
        state.get("method", "posterior"),
        rescaling,
        bool(conditional),
    )
