"""Values of every kind, made through public names alone, so that any release can make them.

Run in a checkout of a release, this writes that release's `more_values.pickle`, `command.json`
and `signatures.json` into the folder given, which must hold its `names.json`.
"""

import argparse
import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import fastmusic as fm

ARRAY = fm.PlanarArray(4, 3, wavelength=0.3)
USER = [[0.9, 0.3, -0.2]]
NEAR = (0.4, 3.0)


def _normal(seed, *shape):
    # The legacy generator, because NumPy promises never to change its stream.
    return np.random.RandomState(seed).normal(size=(*shape, 2)) @ [1, 1j]


def snapshots(count=16, link=None, array=ARRAY, user=USER):
    clean = fm.steering(array, user) @ _normal(0, 1, count)
    clean = clean if link is None else link.matrix @ clean
    return clean + 0.02 * _normal(1, *clean.shape)


LINK = fm.RisLink(_normal(2, 7, 12))
POWERS = np.linspace(1, 2, 12)
CORRELATED = np.diag(POWERS) + 0.1j * (np.eye(12, k=1) - np.eye(12, k=-1))
LIVE = np.arange(12) != 5
IN_A_ROOM = fm.Array(ARRAY.positions + np.array([2, 1, 1]), wavelength=0.3, gains=LIVE)


def covariance(count=16):
    return snapshots(count) @ snapshots(count).conj().T / count


def subspaces():
    find = fm.signal_subspace
    return {
        "plain": find(snapshots()),
        "counted": find(snapshots(), num_sources=1),
        "one snapshot": find(snapshots(1), num_sources=1),
        "many snapshots": find(snapshots(200)),
        "link": find(snapshots(link=LINK), link=LINK),
        "link and noise": find(snapshots(link=LINK), link=LINK, noise=np.linspace(1, 2, 14)),
        "noise powers": find(snapshots(), noise=POWERS),
        "dead row": find(snapshots() * LIVE[:, None]),
        "dead row and noise covariance": find(snapshots() * LIVE[:, None], noise=CORRELATED),
        "covariance": find(fm.Covariance(covariance(), 16)),
        "covariance of unknown length": find(fm.Covariance(covariance()), num_sources=1),
        "covariance of low rank": find(fm.Covariance(covariance(5).astype("c8"), 5)),
        "of a subspace": find(find(snapshots(), num_sources=2), num_sources=1),
        "of a basis": find(fm.Subspace(fm.steering(ARRAY, USER))),
        "basis": fm.Subspace(fm.steering(ARRAY, USER), [3.0]),
    }


def locators():
    """Each with data for it."""
    box = (2.4, 4), (0, 2), (0, 2)
    behind = snapshots(user=[[-0.9, 0.3, -0.2]])
    two = snapshots() + snapshots(user=[[0.8, -0.6, 0.3]])[:, ::-1]
    return {
        "front": (fm.Locator(ARRAY, distance=(0.4, np.inf)), snapshots()),
        "all round": (fm.Locator(ARRAY, distance=NEAR, azimuth=(-np.pi, np.pi)), snapshots()),
        "behind": (fm.Locator(ARRAY, distance=NEAR, azimuth=(2, 4)), behind),
        "angles": (fm.Locator(ARRAY, distance=NEAR, azimuth=(0, 1), elevation=(-1, 0)), two),
        "too far": (fm.Locator(ARRAY, distance=(2, 3)), snapshots()),
        "box": (fm.Locator(IN_A_ROOM, box=box), snapshots()),
        "counted": (fm.Locator(ARRAY, distance=NEAR, num_sources=1), two),
        "model": (fm.Locator(ARRAY, distance=NEAR, model="fresnel"), snapshots()),
        "noise": (fm.Locator(ARRAY, distance=NEAR, noise=POWERS), snapshots()),
        "noise covariance": (
            fm.Locator(ARRAY, distance=NEAR, noise=fm.Covariance(CORRELATED)),
            snapshots(),
        ),
        "link": (fm.Locator(ARRAY, distance=NEAR, link=LINK), snapshots(link=LINK)),
    }


def public(name):
    module, _, last = name.rpartition(".")
    return getattr(importlib.import_module(module), last)


def command_options():
    """For each subcommand and option: how many values it takes, its choices and its default."""
    from fastmusic.cli.arguments import build_parser

    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [action.nargs, action.choices and list(action.choices), action.default]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def _calling(function):
    """The parameters that may be given by position, and those that may be left out."""
    parameters = inspect.signature(function).parameters.values()
    positional = [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY]
    return positional, [each.name for each in parameters if each.default is not each.empty]


def _write(path, table):
    lines = [f" {json.dumps(key)}: {json.dumps(each)}" for key, each in table.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    names = json.loads((folder / "names.json").read_text())
    named = {name: public(name) for name in names}
    values = {
        "subspaces": subspaces(),
        "locators": {name: locator for name, (locator, _) in locators().items()},
        "recording": fm.Recording(fm.Covariance(covariance(), 16), IN_A_ROOM),
        # Numba pickles a kernel's bytecode, which no other version of Python reads.
        "callables": {
            k: each for k, each in named.items() if callable(each) and "kernels" not in k
        },
    }
    (folder / "more_values.pickle").write_bytes(pickle.dumps(values, protocol=4))
    _write(folder / "command.json", command_options())
    with_parameters = {name: each for name, each in named.items() if names[name] is not None}
    _write(folder / "signatures.json", {k: _calling(each) for k, each in with_parameters.items()})
