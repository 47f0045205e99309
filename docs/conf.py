"""Settings for Sphinx, which `make docs` runs."""

import inspect
import re
from typing import Any

from sphinx import addnodes
from sphinx.application import Sphinx

from spanseek_client import __version__ as release

project, html_title = "Spanseek", f"Spanseek {release}"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright, html_copy_source = "furo", False, False
html_favicon = "../service/spanseek/console/static/icon.svg"
myst_heading_anchors = 3  # as GitHub makes them, so that the pages' links work in both places
smartquotes = False  # or "--tune" would get a dash
default_role = "literal"
napoleon_custom_sections = [("Options", "params_style"), ("Kernels", "params_style")]
napoleon_use_param, napoleon_use_ivar = False, True
autodoc_member_order, toc_object_entries_show_parents = "groupwise", "hide"
python_use_unqualified_type_names = True

_NOT_MADE_BY_USERS = ("Collection", "AsyncCollection", "VectorSet")
_FLOW = re.compile(r"^\S*Generator\[.*?, (?:~?typing\.)?Any, (.*)\]$")
_ARRAY = re.compile(r"[~\w.]*ndarray\[tuple\[.*?\], [~\w.]*dtype\[.*?\]\]")


def _signature(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, given: str | None, result: Any
) -> tuple[str | None, str | None]:
    """Arguments go without their types, which are mostly private aliases and unions of them.

    An SDK method is written as a `Flow`, and its callers get what that returns.
    """
    if given is None or what not in ("function", "method", "class", "exception"):
        return given, result
    if (
        what == "exception"
        or hasattr(thing, "model_fields")
        or thing.__name__ in _NOT_MADE_BY_USERS
    ):
        return "", None
    listed = inspect.signature(thing).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in listed if each.name != "self"]
    result = _ARRAY.sub("ndarray", _FLOW.sub(r"\1", result or ""))
    arguments = re.sub(r"<Keep.*?>", "...", str(inspect.Signature(plain)))
    return arguments, None if result.endswith("Any") else result


def _with_no_type(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: Any) -> None:
    """Napoleon would take all that comes before a colon in a field's text for its type."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def _plain_arrays(app: Sphinx, page: Any) -> None:
    """The type of a field that holds an array also has its validators and its JSON schema."""
    for note in list(page.findall(addnodes.desc_annotation)):
        if re.search("json_schema|ndarray", text := note.astext()):
            plain = ": ndarray" + (" | None" if "| None" in text[-14:] else "")
            note.replace_self(addnodes.desc_annotation(plain, plain))


def _is_left_out(
    app: Sphinx, what: str, name: str, thing: Any, skip: bool, options: Any
) -> bool | None:
    """What pydantic and scikit-learn add to our classes is in their own manuals."""
    return True if re.fullmatch(r"model_\w+|set_\w+_request", name) else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _with_no_type, priority=100)
    app.connect("autodoc-skip-member", _is_left_out)
    app.connect("doctree-read", _plain_arrays)
