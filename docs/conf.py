"""Builds the manual as a site. The pages stay plain Markdown, so all that only Sphinx needs is added here."""

import inspect
import re
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import comptonpol

DOCS = Path(__file__).parent

project = "comptonpol"
author = "the comptonpol developers"
copyright = f"2026, {author}"
release = comptonpol.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Dashes only: the quotes in docstrings are those of Python's strings.
smartquotes_action = "D"

html_theme = "furo"
html_title = f"comptonpol {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"

# Docstrings put names in single backticks, and give each argument's kinds and unit in words.
default_role = "literal"
autodoc_typehints = "none"
autodoc_mock_imports = ["astromodels", "threeML"]
napoleon_attr_annotations = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

PLUGIN = "comptonpol.threeml.PolarizationLike"
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8").partition("## Python")[2]
CALLS = re.findall(r"^\| `([\w.]+)\(", REFERENCE, re.M)


def public_members(name):
    """Those that reference.md lists for a class. For a result's numbers it refers to results.md."""
    rows = " ".join(re.findall(rf"^\| `{name}` \| (.*)", REFERENCE, re.M))
    members = [call.partition(".")[2] for call in CALLS if call.startswith(f"{name}.")]
    members += re.findall(r"`(\w+)", rows)
    if name in ("Result", "Forecast"):
        own_rows = " ".join(re.findall(r"^\| `Result` \| (.*)", REFERENCE, re.M))
        members += re.findall(r"`(\w+)", own_rows + (DOCS / "results.md").read_text(encoding="utf-8"))
    if name in ("ModelResult", "Posterior"):
        members += getattr(comptonpol, name).__dataclass_fields__
    return list(dict.fromkeys(members))


def class_entry(name):
    kind = getattr(comptonpol, name)
    in_docstring = re.findall(r"^    (\w+):", inspect.getdoc(kind).partition("Attributes:")[2], re.M)
    # A constructor that is not public has its arguments hidden.
    lines = [f".. autoclass:: comptonpol.{name}{'' if name in CALLS else '()'}"]
    for member in public_members(name):
        value = None if member in in_docstring else getattr(kind, member, None)
        if inspect.isroutine(value):
            lines.append(f"   .. automethod:: {member}")
        elif isinstance(value, property) and value.__doc__:
            lines.append(f"   .. autoproperty:: {member}")
    return "\n\n".join(lines)


def python_reference():
    names = {name: getattr(comptonpol, name) for name in sorted(comptonpol.__all__)}
    sections = {
        "Functions": [
            f".. autofunction:: comptonpol.{name}"
            for name, value in names.items()
            if callable(value) and not inspect.isclass(value)
        ],
        "Classes": [class_entry(name) for name, value in names.items() if inspect.isclass(value)],
        "Models": [f".. autoclass:: comptonpol.models.{name}" for name in comptonpol.models.__all__],
        "The plugin for 3ML": [f".. autoclass:: {PLUGIN}"],
    }
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(entries) + "\n```\n"
        for title, entries in sections.items()
    )


def sidebar(front_page):
    """A part for each subsection of the README's list of pages."""
    parts = []
    for section in re.split(r"^### ", front_page, flags=re.M)[1:]:
        pages = re.findall(r"^- \[[^]]+\]\((\w+)\.md\)", section, re.M)
        lines = ["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", "", *pages, "```"]
        parts.append("\n" + "\n".join(lines) + "\n")
    return "".join(parts)


def complete_page(app, page, source):
    if page == "index":
        readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
        front_page = readme.replace("](examples/", "](../examples/").replace("](docs/", "](")
        source[0] = front_page + sidebar(front_page)
    elif page == "api":
        source[0] += python_reference()


def prepare_docstring(app, what, name, subject, options, lines):
    """Leave out the attributes that are internal, and keep |x| from being read as a substitution."""
    short_name = name.removeprefix("comptonpol.")
    kept, section, is_internal = [], "", False
    for line in lines:
        if not line.startswith(" "):
            section, is_internal = line, False
        elif section == "Attributes:" and (attribute := re.match(r"    (\w+):", line)):
            is_internal = short_name in comptonpol.__all__ and attribute[1] not in public_members(short_name)
        if not is_internal:
            kept.append(re.sub(r"(`.*?`)|\|", lambda found: found[1] or r"\|", line))
    lines[:] = kept


def plugin_signature(app, what, name, subject, options, signature, returns):
    """The mock of its base class would show the arguments as *args and **kwargs."""
    if name != PLUGIN:
        return None
    _, *parameters = inspect.signature(subject.__init__).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters])), None


def write_formula(translator, node):
    """Write a formula as MathML, which a browser shows with no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    tag = "div" if is_block else "span"
    mathml = tex2mathml(node.astext(), as_block=is_block)
    # Browsers leave no space around the name of a function.
    mathml = re.sub(
        r"<mi>(sin|cos|arctan|ln|exp|det)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml
    )
    # They would also stretch the angle brackets of a mean to the height of the whole line.
    mathml = re.sub(r"<mo>([⟨⟩])</mo>", r'<mo stretchy="false">\1</mo>', mathml)
    translator.body.append(f'<{tag} class="math">{mathml}</{tag}>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("autodoc-process-signature", plugin_signature)
    app.connect("source-read", complete_page)
    # Before napoleon, which has the default priority of 500.
    app.connect("autodoc-process-docstring", prepare_docstring, priority=400)
