"""The commands and their flags. It imports nothing heavy, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

from .._options.choices import CHOICES
from .._text import one_line
from .._version import __version__
from .assumptions import add_assumptions

#: Flags that go to the estimator as they are, under the parameter's own name.
PASSED: dict[str, dict[str, dict[str, Any]]] = {
    "adjusting for covariates": {
        "learner": {
            "choices": ("auto",),
            "help": "learn each row's table, for many or continuous covariates (default: stratify)",
        },
        "cv": {"type": int, "metavar": "N", "help": "the learner's folds (default: 5)"},
    },
    "study design": {
        "confounder": {
            "metavar": "COLUMN",
            "help": "U in the validated rows, and empty in the rest; bounds are then optional",
        },
        "outcome_prevalence": {
            "type": float,
            "metavar": "P",
            "help": "for a case-control sample, the event's share of the population",
        },
        "follow_up": {"metavar": "COLUMN", "help": "the time of the event or of censoring"},
        "imputation": {"metavar": "COLUMN", "help": "the number of each stacked imputation"},
        "horizon": {
            "type": float,
            "metavar": "TIME",
            "help": "when to compare the risks, in the unit of --follow-up; "
            "in days if the file types that as a duration, except in R",
        },
    },
    "model": {
        "model": {
            "help": "whether P(W|U) may differ by treatment and outcome (default: differential)"
        },
        "proxy_affects_outcome": {"action": "store_true", "help": "allow W to affect Y"},
        "population": {"help": "whom the effect is averaged over (default: all)"},
        "min_mass": {"type": float, "metavar": "P", "help": "an assumed floor on P(U=u, X=x)"},
        "missing": {"help": "what to do with incomplete rows (default: raise)"},
        "on_incompatible": {"help": "what to do with a sample outside the model (default: auto)"},
    },
    "uncertainty": {
        "n_bootstrap": {"type": int, "metavar": "N", "help": "bootstrap replicates (default: 0)"},
        "confidence_level": {"type": float, "metavar": "P", "help": "default: 0.95"},
        "ci_method": {"help": "default: percentile"},
        "random_state": {
            "type": int,
            "metavar": "SEED",
            "help": "seeds the bootstrap, the folds and any draws",
        },
        "n_jobs": {"type": int, "metavar": "N", "help": "workers; -1 for every core"},
    },
    "search": {
        "delta": {
            "type": float,
            "help": "largest gap, as a share of the outcome's range (default: 1e-4)",
        },
        "method": {"help": "default: auto"},
        "solver": {"metavar": "NAME", "help": "a cvxpy solver for the node LPs"},
        "local_search": {
            "action": argparse.BooleanOptionalAction,
            "help": "the pruning pre-pass (default: on)",
        },
        "max_iter": {"type": int, "metavar": "N", "help": "most branchings for each end"},
        "time_limit": {"type": float, "metavar": "SECONDS", "help": "default: 60"},
    },
}
#: What a sensitivity analysis can vary, and its name in words.
VARIED = {
    "leakage": "largest error rate",
    "widening": "widening",
    "outcome-prevalence": "prevalence",
    "horizon": "horizon",
    "max-differential": "largest differential",
}
_EXAMPLE = """example:
  skcausalbounds fit study.csv --treatment drug --outcome died --proxy smoker \\
      --sensitivity 0.7 0.9 --specificity 0.95 0.99 --n-bootstrap 1000 --report study.html"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later flag begins the same way.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        # The top parser reports the flags that fit does not know.
        command = "fit " if message.startswith("unrecognized") else ""
        self.exit(2, f"error: {one_line(message)}. See '{self.prog} {command}--help'.\n")


def _add_columns(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("columns and levels").add_argument
    add("--treatment", default="X", metavar="COLUMN", help="default: X")
    add("--outcome", default="Y", metavar="COLUMN", help="default: Y")
    add("--proxy", default="W", metavar="COLUMN", help="the confounder's proxy (default: W)")
    add(
        "--no-proxy",
        dest="proxy",
        action="store_const",
        const=None,
        help="there is no hidden confounder",
    )
    add(
        "--covariates",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="to adjust for; see --learner",
    )
    add(
        "--categorical",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="those covariates whose values are codes, and not quantities, for --learner",
    )
    add(
        "--subgroups",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="also give the effect at each of their levels; they are adjusted for",
    )
    add("--exposure-proxy", metavar="COLUMN", help="a second proxy, Z")
    add("--count", metavar="COLUMN", help="how many observations a row stands for")
    add("--sample-weight", metavar="COLUMN", help="survey weights")
    add("--groups", metavar="COLUMN", help="clusters to resample whole")
    add("--survey-strata", metavar="COLUMN", help="the strata that a survey drew its groups within")
    add(
        "--contrast",
        nargs="+",
        metavar="LEVEL",
        help="TREATED CONTROL, or LEVEL=WEIGHT for each level",
    )
    add("--event", metavar="LEVEL", help="the outcome level that counts as 1")
    add(
        "--censored",
        metavar="LEVEL",
        help="the outcome level that means censored; others compete with --event",
    )
    add(
        "--outcome-knots",
        nargs="+",
        type=float,
        metavar="K",
        help="a number of quantile knots, or the knots",
    )


def _add_bounds(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("bounds on P(W|U), from one source").add_argument
    for name in ("--sensitivity", "--specificity"):
        add(
            name,
            nargs="+",
            type=float,
            metavar=("LO", "HI"),
            help="of a binary proxy: a number or a range",
        )
    add(
        "--positive",
        metavar="LEVEL",
        help="the proxy's positive level (default: the higher, or yes)",
    )
    add("--leakage", type=float, metavar="EPSILON", help="the proxy is wrong at most this often")
    add(
        "--lower",
        metavar="FILE",
        help="lower_P: a row for each proxy level, a column for each level of U; columns "
        "before the proxy's are groups",
    )
    add("--upper", metavar="FILE", help="upper_P, likewise")
    add("--validation", metavar="FILE", help="a sample in which the confounder was measured")
    add("--latent", metavar="COLUMN", help="the confounder's column in that sample")
    add(
        "--validation-by",
        nargs="*",
        metavar="COLUMN",
        help="its cells (default: those that the model needs)",
    )
    add(
        "--no-envelope",
        action="store_true",
        default=None,
        help="give each of those cells its own bounds",
    )
    add("--validation-weight", metavar="COLUMN", help="its weights, if it was drawn by the proxy")
    add(
        "--validation-level",
        type=float,
        default=0.95,
        metavar="P",
        help="its confidence level (default: 0.95)",
    )


def _add_measurements(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group(
        "further mismeasured columns",
        "Each flag takes a COLUMN and then SETTINGs, and may be repeated. The bounds are\n"
        "sensitivity=LO:HI specificity=LO:HI [positive=LEVEL], or leakage=EPSILON, or\n"
        "lower=FILE upper=FILE. validated=COLUMN holds the true value in some rows.",
    ).add_argument
    for flag, about in (
        ("--misclassified", "the treatment or the outcome is recorded with error"),
        ("--further-proxy", "another proxy of the confounder; with of=NAME, of another one"),
    ):
        add(flag, nargs="+", action="append", default=[], metavar=("COLUMN", "SETTING"), help=about)


def _add_sensitivity(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("sensitivity analysis").add_argument
    add("--curve", nargs="+", type=float, metavar="VALUE", help="bound the effect at each value")
    add(
        "--tipping-point",
        nargs="*",
        type=float,
        metavar="END",
        help="find where the bounds reach zero, between two ends (default: the curve's, or 0 1)",
    )
    add(
        "--vary",
        choices=VARIED,
        help="what those values are; widening moves the stated bounds outwards (default: leakage)",
    )


def _add_priors(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group(
        "probabilistic bias analysis",
        "The SETTINGs are sensitivity=PRIOR specificity=PRIOR [positive=LEVEL]. A PRIOR\n"
        "is a number, uniform:LO:HI, beta:A:B, triangular:LO:MODE:HI or\n"
        "trapezoidal:LO:MODE:MODE:HI. For an accuracy that differs by group, repeat the\n"
        "flag with by=COLUMN level=LEVEL [correlation=R].",
    ).add_argument
    add(
        "--prior",
        nargs="+",
        action="append",
        default=[],
        metavar=("COLUMN", "SETTING"),
        help="on the accuracy of a proxy, the treatment or the outcome; may be repeated",
    )
    add("--n-draws", type=int, metavar="N", help="default: 5000")


def _add_reading(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group(
        "reading files; needed only where a file is ambiguous"
    ).add_argument
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    add("--delimiter", metavar="CHARACTER", help="a character, or 'tab'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--sheet", metavar="NAME", help="the sheet, or the data set of an .xpt or .RData file")
    add(
        "--na-values",
        nargs="*",
        metavar="TEXT",
        help="more values that mean missing, such as 99; COLUMN=99 for one column",
    )
    add("--keep-case", action="store_true", help="levels that differ in letter case are different")


def build_parser() -> argparse.ArgumentParser:
    """The parser for every command."""
    description = (
        "Proven bounds on a causal effect whose confounder is seen only through a noisy proxy."
    )
    parser = _Parser(prog="skcausalbounds", description=description, epilog=_EXAMPLE)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{demo,fit}")
    demo = commands.add_parser("demo", help="analyse the Wilms tumour study")
    usage = "%(prog)s FILE --treatment X --outcome Y --proxy W BOUNDS [--report OUT] [options]"
    fit = commands.add_parser(
        "fit", help="analyse a file", usage=usage, epilog=_EXAMPLE, prog="skcausalbounds fit"
    )
    fit.add_argument(
        "file",
        metavar="FILE",
        help="CSV, a spreadsheet, Parquet, Feather, R, Stata, SPSS or SAS; - for standard input",
    )
    for command in (demo, fit):
        command.add_argument(
            "--report",
            action="append",
            default=[],
            metavar="OUT",
            help="write a .html, .md or .json report; may be repeated",
        )
        command.add_argument("--results", metavar="OUT", help="write the results table as .csv")
        command.add_argument("--digits", type=int, metavar="N", help="a report's decimals")
    for flag, about in (
        ("--label", "a name for readers; the COLUMN 'confounder' is the hidden one"),
        ("--source", "the citation for a column's accuracy"),
    ):
        fit.add_argument(
            flag,
            nargs=2,
            action="append",
            default=[],
            metavar=("COLUMN", "TEXT"),
            help=f"{about}; may be repeated",
        )
    fit.add_argument("--e-value", action="store_true", help="also print the E-value")
    fit.add_argument("--risk-ratio", action="store_true", help="also print the risk ratio")
    fit.add_argument("--odds-ratio", action="store_true", help="also print the odds ratio")
    fit.add_argument(
        "--risk-curves",
        nargs="*",
        type=float,
        metavar="TIME",
        help="also give the risks at these times (default: in a report, five up to --horizon)",
    )
    fit.add_argument(
        "--subgroup-difference",
        nargs=3,
        action="append",
        default=[],
        metavar=("COLUMN", "LEVEL", "REFERENCE"),
        help="also print the difference between two subgroups' effects; may be repeated",
    )
    fit.add_argument(
        "--conservative", action="store_true", help="also print the finite-sample interval"
    )
    fit.add_argument(
        "--verbose", action="store_true", help="show progress even when not on a terminal"
    )
    _add_columns(fit)
    _add_bounds(fit)
    _add_measurements(fit)
    for title, flags in PASSED.items():
        group = fit.add_argument_group(title)
        for name, options in flags.items():
            choices: dict[str, Any] = {"choices": CHOICES[name]} if name in CHOICES else {}
            group.add_argument(f"--{name.replace('_', '-')}", default=None, **options, **choices)
    add_assumptions(fit)
    _add_sensitivity(fit)
    _add_priors(fit)
    _add_reading(fit)
    return parser
