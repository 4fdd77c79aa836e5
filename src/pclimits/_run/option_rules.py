"""The one table of which options suit which command and calculator.

An option that is given either acts, or meets a rule here that names it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pclimits._errors import InputError, Notice
from pclimits._settings import Settings, is_blind

_ADD_TOYS = "Add --calculator toys or auto, or leave it out."
_NO_POWER = "has no meaning with the calculator chi2, which has no power. Leave one of them out."


@dataclass(frozen=True)
class Request:
    """What a caller asks for. A grid is a "limit" or an "interval" with `grid` set."""

    command: str
    options: Any
    settings: Settings
    grid: bool = False
    checks_by_default: bool = False

    @property
    def calculator(self) -> str:
        return self.settings.calculator

    @property
    def limits_use_toys(self) -> bool:
        return self.settings.power == "toys" or self.calculator in ("toys", "auto")

    @property
    def keeps_toys(self) -> bool:
        """Whether it draws toys that the options can count, save and divide."""
        return self.limits_use_toys or self.command == "coverage"

    @property
    def draws_toys(self) -> bool:
        return self.keeps_toys or bool(self.settings.check) or self.checks_by_default


class Rule(NamedTuple):
    """One case in which an option does not suit a request.

    If `option` is given and the request is `unsuited`, the message is its name and `reason`.

    With `only_warns` the run goes on. That is for options of toys, in a run that draws none.
    """

    option: str
    unsuited: Callable[[Request], object]
    reason: str
    only_warns: bool = False


RULES = (
    Rule(
        "calculator",
        lambda r: r.calculator == "chi2" and r.command in ("interval", "coverage", "fit"),
        "chi2 is for CLs upper limits alone, and gives no PCL, interval or fit. Use asymptotic, "
        "toys or auto.",
    ),
    Rule(
        "calculator",
        lambda r: r.calculator == "chi2" and is_blind(r.settings),
        "chi2 gives an observed CLs alone, with no expectation, and this run is blind. Use "
        "asymptotic.",
    ),
    Rule(
        "calculator",
        lambda r: r.command == "fit" and r.calculator == "toys" and is_blind(r.settings),
        "toys gives a fit its observed p-values, and a blind fit has none. Leave it out.",
    ),
    Rule(
        "test_stat",
        lambda r: r.command == "interval" and r.settings.test_stat != "qtilde",
        "is not for a Feldman-Cousins interval, which has its own statistic, t-tilde. Leave it "
        "out.",
    ),
    Rule(
        "test_stat",
        lambda r: r.command == "fit" and r.settings.test_stat == "lep",
        "lep is for limits. For a fit, use qtilde, which holds mu at 0 or above, or q, which lets "
        "it go negative.",
    ),
    Rule(
        "test_stat",
        lambda r: r.settings.test_stat == "lep" and r.calculator != "toys",
        "lep has no asymptotic formulae. Add --calculator toys.",
    ),
    Rule(
        "cl",
        lambda r: r.command == "fit" and not r.options.impacts,
        "is that of the expected limit in a fit's impacts. Add --impacts, or leave it out.",
    ),
    Rule(
        "groups",
        lambda r: r.options.groups and not r.options.breakdown,
        "names a part of the error of mu. Add --breakdown, or leave it out.",
    ),
    Rule(
        "mu",
        lambda r: (
            r.command == "fit"
            and r.options.mu is not None
            and (r.options.impacts or r.options.breakdown or r.settings.test_stat != "qtilde")
        ),
        "holds mu, which then has no error, impacts or bound. Leave out --breakdown, --impacts and "
        "--test-stat.",
    ),
    Rule(
        "mu",
        lambda r: r.command == "fit" and r.options.mu is not None and r.calculator != "asymptotic",
        "takes the goodness of fit from the formula. Leave out --calculator.",
    ),
    Rule(
        "mu",
        lambda r: r.command == "fit" and r.options.mu and r.settings.blind,
        "can only be 0 with --blind, which fits the background alone.",
    ),
    Rule("min_power", lambda r: r.calculator == "chi2", _NO_POWER),
    Rule("power", lambda r: r.calculator == "chi2", _NO_POWER),
    Rule(
        "power",
        lambda r: r.calculator == "toys" and r.settings.power != "toys",
        "cannot be asimov with the calculator toys, which takes the power from toys too. Leave "
        "it out.",
    ),
    Rule(
        "power",
        lambda r: r.calculator == "auto",
        "is chosen by the calculator auto. Leave it out.",
    ),
    Rule(
        "power_ranges",
        lambda r: r.settings.power_ranges and r.calculator != "asymptotic",
        "needs the calculator asymptotic (with either power). Leave one of them out.",
    ),
    Rule(
        "mid_p",
        lambda r: r.settings.mid_p and r.calculator != "toys",
        "splits ties among toys. Add --calculator toys, or leave it out.",
    ),
    Rule(
        "check",
        lambda r: r.settings.check and r.command == "coverage",
        "is not for coverage, which is a check in itself. Leave it out.",
    ),
    Rule(
        "check",
        lambda r: r.settings.check and r.calculator in ("toys", "chi2"),
        "tests the asymptotic formulae, which this calculator does not use. Leave it out.",
    ),
    Rule(
        "check",
        lambda r: not r.settings.check and r.calculator == "auto",
        "cannot turn off the check of the calculator auto, which includes it. Leave it out.",
    ),
    Rule(
        "precision",
        lambda r: r.command == "coverage" and not r.settings.budgeted,
        "is not for coverage, which draws as many toys as each verdict needs, up to "
        "--inner-toys. Leave it out.",
    ),
    Rule(
        "precision",
        lambda r: r.calculator not in ("toys", "auto"),
        f"is an option of the toys. {_ADD_TOYS}",
    ),
    Rule(
        "precision",
        lambda r: "toys" in r.options.chosen() and r.command != "coverage",
        "decides the number of toys. Give either it or --toys, not both.",
    ),
    Rule(
        "budgeted",
        lambda r: r.settings.budgeted and r.calculator != "auto",
        "is for the calculator auto. Leave it out.",
    ),
    Rule(
        "ensemble",
        lambda r: r.settings.ensemble != "fitted" and r.calculator not in ("toys", "auto"),
        f"is an option of the toys. {_ADD_TOYS}",
    ),
    Rule(
        "discovery_threshold",
        lambda r: r.command != "interval",
        "is for the lower edge of an interval. Use `interval` or `grid --interval`, or leave it "
        "out.",
    ),
    Rule(
        "inner_toys",
        lambda r: not r.limits_use_toys,
        "counts the toys of each toy's own limit, and these settings draw none. Add --power toys "
        "or --calculator toys, or leave it out.",
    ),
    Rule(
        "shard",
        lambda r: (
            not r.grid
            and r.command != "coverage"
            and (r.settings.precision or r.calculator == "auto")
        ),
        "needs to know its toys in advance, and with --precision or --calculator auto they "
        "depend on earlier ones. Use --calculator toys with --toys N, or --scheduler.",
    ),
    Rule(
        "shard",
        lambda r: not r.grid and not r.keeps_toys,
        "divides toys, but these settings draw no toys. Add --calculator toys.",
    ),
    Rule(
        "toy_file",
        lambda r: not r.keeps_toys,
        f"keeps toys, but these settings draw no toys. {_ADD_TOYS}",
    ),
    Rule(
        "cross_section_unit",
        lambda r: r.options.cross_sections is None and r.options.reference_cross_section is None,
        "is the unit of --cross-sections, and converts nothing. Give both.",
    ),
    Rule(
        "toys",
        lambda r: not r.keeps_toys,
        f"is given, but no number here comes from toys. {_ADD_TOYS}",
        only_warns=True,
    ),
    *(
        Rule(
            name,
            lambda r: not r.draws_toys,
            f"is given, but no toys are drawn. {_ADD_TOYS}",
            only_warns=True,
        )
        for name in ("seed", "ensemble")
    ),
    *(
        Rule(
            name,
            lambda r: not r.grid and not r.draws_toys,
            f"runs toys, but none are drawn. {_ADD_TOYS}",
            only_warns=True,
        )
        for name in ("executor", "scheduler")
    ),
)


def apply_rules(request: Request, given: Mapping[str, str]) -> list[Notice]:
    """Refuse the first option that does not suit the request, or return the warnings.

    `given` maps the name of each option that the caller chose to its spelling.
    """
    notices = []
    for rule in RULES:
        if rule.option in given and rule.unsuited(request):
            message = f"{given[rule.option]} {rule.reason}"
            if not rule.only_warns:
                raise InputError(message)
            notices.append(Notice("no-toys", message))
    return notices
