"""The names that a release's manual shows, on which users' programs may rest."""

import importlib
import tomllib
from pathlib import Path

import click
import pytest

import tapeio
from tapeio.cli import cli
from tests.support import FIXTURES, ROOT, run_json

DOCUMENTED = tomllib.loads(Path(__file__).with_name("documented.toml").read_text())


def missing(part, key, offered):
    return set(DOCUMENTED[part][key].split()) - set(offered)


def key_paths(value, path=""):
    if isinstance(value, list):
        for each in value:
            yield from key_paths(each, path)
    elif isinstance(value, dict):
        for key, each in value.items():
            yield path + key
            yield from key_paths(each, f"{path}{key}.")


@pytest.mark.parametrize("name", DOCUMENTED["names"])
def test_names_import(name):
    module = importlib.import_module(name)
    assert [each for each in DOCUMENTED["names"][name].split() if not hasattr(module, each)] == []


@pytest.mark.parametrize("command", DOCUMENTED["flags"])
def test_flags_stay(command):
    context = click.Context(cli)
    options = cli.get_command(context, command).get_params(context)
    assert not missing("flags", command, (flag for option in options for flag in option.opts))


@pytest.mark.parametrize("command", DOCUMENTED["json"])
def test_json_keys_stay(command, monkeypatch):
    monkeypatch.chdir(FIXTURES)
    assert not missing("json", command, key_paths(run_json(*command.split())))


@pytest.mark.parametrize("fixture", DOCUMENTED["variables"])
def test_variable_names_stay(fixture):
    datasets = tapeio.decode(FIXTURES / fixture)
    assert not missing("variables", fixture, (name for dataset in datasets for name in dataset.variables))


def test_finding_codes_stay():
    """Another test holds the index page against the codes that tapeio gives."""
    assert not missing("findings", "codes", (ROOT / "docs/findings.md").read_text("utf-8").split("`"))
