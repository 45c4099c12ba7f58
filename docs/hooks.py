"""What MkDocs needs beyond its settings: the repository's layout, formulas and our docstrings."""

import logging
import re
from contextlib import suppress
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
_PUBLISHED = (
    "*.md",
    "CITATION.cff",
    "docs/*.md",
    "docs/*.css",
    "docs/*.js",
    "docs/pictures/*",
    "examples/*.py",
    "experiments/*.py",
)
_GROUP = re.compile(r"^    \w+(, \w+)+:", re.MULTILINE)
_log = logging.getLogger("mkdocs.hooks")


@event_priority(100)
def on_files(files, config):
    """Give each file its path in the repository, so that one link serves in both places."""
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for path in sorted(path for pattern in _PUBLISHED for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown, page, **_):
    """Turn each `math` fence into MathML, which a browser draws with no script."""

    def formula(fence):
        latex = re.sub(r"(\\max|\\min)_", r"\1\\limits_", fence[1].strip())
        mathml = convert(latex, display="block")
        for command in re.findall(r"\\[a-zA-Z]+", mathml):
            _log.warning(f"{page.file.src_uri}: a formula has the unknown command {command}.")
        return f'<div class="formula">{mathml}</div>'

    return re.sub(r"^```math\n(.*?)^```", formula, markdown, flags=re.MULTILINE | re.DOTALL)


class Docstrings(griffe.Extension):
    """Our docstrings are in Google's style, but one entry may describe several names."""

    def on_function(self, *, func, **_):
        """A default that is a named number appears as that number."""
        for parameter in func.parameters:
            constant = func.module.members.get(str(parameter.default))
            with suppress(AttributeError, TypeError, ValueError, griffe.AliasResolutionError):
                float(constant.value)
                parameter.default = constant.value

    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
        arguments = re.search(r"^Args:\n((?:    .*\n?)+)", text, re.MULTILINE)
        if obj.is_function and arguments:
            described = ", ".join(re.findall(r"^    (\w[\w, ]*):", arguments[1], re.MULTILINE))
            for name in described.split(", "):
                if name not in obj.parameters:
                    _log.warning(f"{obj.path} describes {name}, which it does not take.")
        # The parser would take the words before a colon for the result's type.
        text = re.sub(r"^(Returns:\n[^:\n]*):", r"\1&#58;", text, flags=re.MULTILINE)
        # After a plain space, the parser would take the other names for a type.
        obj.docstring.value = _GROUP.sub(lambda names: names[0].replace(", ", ",\xa0"), text)
