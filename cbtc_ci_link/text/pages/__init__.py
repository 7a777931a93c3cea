"""The one set-up of HTML templates. Values are escaped, and a name that is not given is an error.

A report extends `base.html`, which needs no internet and is fit to print.
"""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from cbtc_ci_link import __version__
from cbtc_ci_link.text.language import current_language, tr
from cbtc_ci_link.text.terms import term


def render(package: str, template: str, /, **values: object) -> str:
    """Fill in a template that lies in `package`, in the current language."""
    return _environment(package).get_template(template).render(_with_common(values))


def load_macros(package: str, template: str, /, **values: object) -> Any:
    """Return an object on which each macro of the template can be called. All of them see `values`."""
    return _environment(package).get_template(template).make_module(_with_common(values))


def _with_common(values: dict[str, object]) -> dict[str, object]:
    return {"tr": tr, "term": term, "language": current_language().code, "version": __version__} | values


@cache
def _environment(package: str) -> Environment:
    return Environment(
        loader=ChoiceLoader([PackageLoader(package, "."), PackageLoader(__name__, ".")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
