"""XML files as trees whose tags and attributes are all known, with a place for messages."""

import codecs
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from pclimits._errors import InputError
from pclimits._input.size_limits import XML_BYTES
from pclimits._input.sources.textfile import NUMBER, read_bytes
from pclimits._support.text import decode
from pclimits._support.wording import choices_hint

_LOCATION = "InputFile HistoPath HistoName"
# For each tag: its attributes, and its children.
_GRAMMAR = {
    "Combination": ("OutputFilePrefix Mode", "Function Input Measurement"),
    "Function": ("Name Expression Dependents", ""),
    "Input": ("", ""),
    "Measurement": (
        "Name Lumi LumiRelErr BinLow BinHigh Mode ExportOnly",
        "POI ParamSetting ConstraintTerm Asimov",
    ),
    "POI": ("", ""),
    "ParamSetting": ("Val Const", ""),
    "ConstraintTerm": ("Type RelativeUncertainty", ""),
    "Asimov": ("Name FixParams", ""),
    "Channel": (f"Name {_LOCATION}", "Data StatErrorConfig Sample"),
    "Data": (f"Name {_LOCATION}", ""),
    "StatErrorConfig": ("RelErrorThreshold ConstraintType", ""),
    "Sample": (
        f"Name NormalizeByTheory {_LOCATION}",
        "StatError HistoSys OverallSys ShapeSys NormFactor ShapeFactor HistoFactor",
    ),
    "StatError": (f"Activate {_LOCATION}", ""),
    "OverallSys": ("Name High Low", ""),
    "NormFactor": ("Name Val High Low Const", ""),
    "ShapeSys": (f"Name ConstraintType {_LOCATION}", ""),
    "ShapeFactor": (f"Name Const {_LOCATION}", ""),
    **dict.fromkeys(
        ("HistoSys", "HistoFactor"),
        (
            "Name HistoFileHigh HistoPathHigh HistoNameHigh HistoFileLow HistoPathLow HistoNameLow",
            "",
        ),
    ),
}
_WITH_TEXT = frozenset({"Input", "POI", "ParamSetting", "ConstraintTerm"})
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*\?>")
_REFERENCE = re.compile(r"&(?!#|(?:amp|lt|gt|quot|apos);)[\w.:-]+;")


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def refusal(self, message: str) -> InputError:
        name = f' Name="{self.attributes["Name"]}"' if "Name" in self.attributes else ""
        return InputError(f"{self.path}, line {self.line}, <{self.tag}{name}>: {message}")

    def required(self, attribute: str) -> str:
        value = self.attributes.get(attribute, "").strip()
        if not value:
            raise self.refusal(f"{attribute} is missing or empty. Give it a value.")
        return value

    def number(self, attribute: str, default: float | None = None) -> float:
        if default is not None and attribute not in self.attributes:
            return default
        text = self.required(attribute)
        if not (NUMBER.fullmatch(text) and math.isfinite(float(text))):
            raise self.refusal(f'{attribute}="{text}" is not a number. Write it like 1.05 or 2e-3.')
        return float(text)

    def flag(self, attribute: str, default: bool) -> bool:
        text = self.attributes.get(attribute, str(default)).strip()
        if text.lower() not in ("true", "false"):
            raise self.refusal(f'{attribute}="{text}" is not valid. Write "True" or "False".')
        return text.lower() == "true"


def read_xml(path: Path, outer_tag: str) -> Element:
    """Parse a file whose outermost tag is `outer_tag`. Its DTD is never opened."""
    text = _decode(read_bytes(path, XML_BYTES), path)
    # The declaration may name an encoding that no longer applies. Line numbers are kept.
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text)
    # With external entities off, expat skips the DTD. Declaring any entity is an error.
    parser = DefusedExpatParser(forbid_external=False)
    builder = _Builder(path, outer_tag, parser)
    parser.setContentHandler(builder)
    try:
        parser.feed(text)
        parser.close()
    except SAXParseException as error:
        raise InputError(
            f"{path}, line {error.getLineNumber()}: this is not well-formed XML "
            f"({error.getMessage()}). Correct it, or copy the file again if it is cut short."
        ) from None
    except DefusedXmlException:
        raise _entities(path, parser.getLineNumber() or 1) from None
    # A file that names a DTD may use entities from it, and expat drops them without a word.
    bare = re.sub(r"<!--.*?-->", lambda match: "\n" * match[0].count("\n"), text, flags=re.DOTALL)
    if found := _REFERENCE.search(bare):
        raise _entities(path, bare.count("\n", 0, found.start()) + 1)
    return builder.open[0].children[0]


def _entities(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: XML entities are not expanded, for safety. Write their text out."
    )


def _decode(raw: bytes, path: Path) -> str:
    if declared := _DECLARED.match(raw):
        try:
            encoding = codecs.lookup(declared[1].decode()).name
            if not encoding.startswith("utf"):
                return raw.decode(encoding)
        except (LookupError, ValueError):
            raise InputError(
                f"{path}: cannot be read in the encoding that it declares, "
                f"{declared[1].decode()}. Save it as UTF-8."
            ) from None
    return decode(raw, str(path))


class _Builder(ContentHandler):
    def __init__(self, path: Path, outer_tag: str, parser: DefusedExpatParser) -> None:
        super().__init__()
        self.open = [Element("", {}, path, 0)]
        self._outer_tag, self._parser = outer_tag, parser
        self._text: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        parent = self.open[-1]
        element = Element(name, dict(attrs.items()), parent.path, self._parser.getLineNumber() or 1)
        if not parent.tag and name != self._outer_tag:
            raise element.refusal(self._wrong_outer_tag(name))
        if parent.tag and name not in (tags := _GRAMMAR[parent.tag][1].split()):
            raise element.refusal(
                f"<{parent.tag}> cannot hold this tag. {choices_hint(name, tags)}"
            )
        known = _GRAMMAR[name][0].split()
        for attribute in element.attributes:
            if attribute not in known:
                raise element.refusal(
                    f"the attribute {attribute} is not one that ROOT reads here. "
                    + choices_hint(attribute, known)
                )
        parent.children.append(element)
        self.open.append(element)
        self._text = []

    def endElement(self, name: str) -> None:
        self.open.pop().text = "".join(self._text).strip()
        self._text = []

    def characters(self, content: str) -> None:
        if self.open[-1].tag in _WITH_TEXT:
            self._text.append(content)
        elif "=" in content and ">" in content:  # a tag that has lost its `<`
            raise self.open[-1].refusal(
                f"it holds the stray text {content.strip()!r}. Is a < missing?"
            )

    def _wrong_outer_tag(self, name: str) -> str:
        if name == "Channel":
            return "this file describes one channel. Give the top-level file, with <Combination>."
        return (
            f"a HistFactory file with <{self._outer_tag}> was expected here. Check the file name."
        )
