"""A field of a dataclass of options becomes a flag."""

from dataclasses import dataclass, field
from typing import Literal

import click
import pytest
from click.testing import CliRunner

from pclimits._cli.options import declared
from pclimits._support.declaring import one_name, option


@dataclass(frozen=True, kw_only=True)
class Options:
    source: str = field(kw_only=False)
    step_size: float = option(0.5, "A number.")
    order: Literal["up", "down"] = option("up", "A choice.")
    clip: bool = option(False, "A switch.")
    check: bool | None = option(None, "A switch that may be left open.")
    bins: tuple[int, ...] = option((), "A list.", collect=lambda texts: tuple(map(int, texts)))
    region: str | None = one_name("One name.")
    executor: object = "only in Python"


@click.command()
@declared(Options)
def command(options):
    return options


@pytest.mark.parametrize(
    ("words", "keywords"),
    [
        ("", {}),
        ("--step-size 0 --order down --clip", {"step_size": 0.0, "order": "down", "clip": True}),
        ("--check", {"check": True}),
        ("--no-check", {"check": False}),
        ("--bins 1 --bins 2 --region A --region A", {"bins": (1, 2), "region": "A"}),
    ],
)
def test_flags_give_what_the_keywords_give(words, keywords):
    given = command(["a.json", *words.split()], standalone_mode=False)
    assert given == Options("a.json", **keywords)


@pytest.mark.parametrize(
    "words",
    ["--order left", "--step-size wide", "--bins x", "--region A --region B", "--executor x"],
)
def test_a_mistake_in_the_usage_names_the_flag(words):
    run = CliRunner().invoke(command, ["a.json", *words.split()])
    assert run.exit_code == 2
    assert words.split()[0] in run.stderr
