"""Pages that need no internet and are fit to print. A template extends `base.html`; its values are escaped."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from cbtc_ci_link import __version__
from cbtc_ci_link.text.language import current_language, tr
from cbtc_ci_link.text.terms import term


def render(package: str, template: str, /, **values: object) -> str:
    """Fill in a template that lies in `package`, in the current language."""
    loader = ChoiceLoader([PackageLoader(package, "."), PackageLoader(__name__, ".")])
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    known = {"tr": tr, "term": term, "language": current_language().code, "version": __version__}
    return pages.get_template(template).render(known | values)
