"""From a file or a COMBINE archive to one flat SBML model, with no file read outside its folder."""

import contextlib
import functools
import posixpath
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.dom import minidom
from xml.parsers import expat

import libsbml

MOST_BYTES = 20_000_000  # of a file, also after it is unpacked
DEEPEST = 500  # elements inside each other
MOST_FILES = 50  # that one model draws on
MOST_PARTS = 20_000  # species, reactions, parameters, rules and submodels, once all submodels are written out
DEEPEST_SUBMODEL = 30
_COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"
_IGNORED = ("notes", "annotation", "listOfLayouts")  # which often hold errors that no rate depends on
_HARMLESS_PACKAGES = ("comp", "layout", "render", "groups", "l3v2extendedmath")

Opener = Callable[[str], bytes]  # from a path within the folder or the archive


def flat_document(file: Path) -> Any:
    """The model dies with its document, so that is what is handed on."""
    with _opened(file) as (name, opener), tempfile.TemporaryDirectory() as folder:
        document = libsbml.readSBMLFromFile(str(_Copies(opener, Path(folder)).of(name)))
        _check(document)
        if document.getPlugin("comp"):
            _parts(document.getModel(), 0, [0])
            options = libsbml.ConversionProperties()
            for option, value in (("flatten comp", True), ("performValidation", False)):
                options.addOption(option, value)
            if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
                raise ValueError(f"Its submodels cannot be put together. {' '.join(_errors(document)[:1])}")
    if document.getModel().getPlugin("fbc"):
        raise ValueError("Flux bounds (the package fbc) are not supported: such a model has no rates.")
    return document


@contextlib.contextmanager
def _opened(file: Path) -> Iterator[tuple[str, Opener]]:
    if not zipfile.is_zipfile(file):
        yield file.name, functools.partial(_from_folder, file)
        return
    try:
        with zipfile.ZipFile(file) as archive:
            opener = functools.partial(_from_archive, archive)
            yield _master(opener), opener
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, EOFError) as error:
        raise ValueError(f"The archive cannot be unpacked ({error}). Unpack it yourself, and name the model.") from None


def _from_folder(main: Path, name: str) -> bytes:
    file = main.parent / name
    if file != main and not file.resolve().is_relative_to(main.parent.resolve()):
        raise _outside(name)
    if not file.is_file():
        raise ValueError(f"It needs the file {name!r}, which is not in its folder. Put that there.")
    with file.open("rb") as stream:
        return stream.read(MOST_BYTES + 1)


def _from_archive(archive: zipfile.ZipFile, name: str) -> bytes:
    members = {posixpath.normpath(member): member for member in archive.namelist()}
    if name not in members:
        raise ValueError(f"The archive lacks {name!r}. Unpack it, and name the model's file.")
    with archive.open(members[name]) as stream:
        return stream.read(MOST_BYTES + 1)


def _outside(name: str) -> ValueError:
    return ValueError(f"It refers to {name!r}, outside its own folder. Copy that file there, and refer to it by name.")


def _master(opener: Opener) -> str:
    entries = _parsed(opener("manifest.xml")).getElementsByTagNameNS("*", "content")
    models = [entry for entry in entries if "sbml" in entry.getAttribute("format").lower()]
    chosen = [entry for entry in models if entry.getAttribute("master") in ("true", "1")] or models
    names = [posixpath.normpath(entry.getAttribute("location")).lstrip("/") for entry in chosen]
    # BioModels marks no master, and packs the curated model beside its variants.
    names = [name for name in names if re.fullmatch(r"BIOMD\d+_url\.xml", name)] or names
    if len(names) != 1:
        held = f"several SBML models ({', '.join(names)}). Unpack it, and name one" if names else "no SBML model"
        raise ValueError(f"The archive holds {held}.")
    return names[0]


def _parsed(data: bytes) -> minidom.Document:
    """A first pass refuses what would be costly, or could name other files."""
    if len(data) > MOST_BYTES:
        raise ValueError(f"It is larger than the limit of {MOST_BYTES // 10**6} MB.")
    depth, parser, data = 0, expat.ParserCreate(), re.sub(rb"^\s+(?=<)", b"", data)

    def move(step: int, *_: object) -> None:
        nonlocal depth
        if (depth := depth + step) > DEEPEST:
            raise ValueError(f"Its elements are nested deeper than the limit of {DEEPEST}.")

    def refuse(*_: object) -> None:
        raise ValueError("It defines XML entities, which SBML does not use. Remove its DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = functools.partial(move, 1), functools.partial(move, -1)
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(data, True)
        return minidom.parseString(data)
    except (expat.ExpatError, LookupError) as error:
        raise ValueError(f"It is not well-formed XML: {error}. Download or export it again.") from None


class _Copies:
    """libSBML follows any reference to another file. So it gets copies that refer only to each other."""

    def __init__(self, opener: Opener, folder: Path) -> None:
        self._opener, self._folder = opener, folder
        self._made: dict[str, Path] = {}

    def of(self, name: str) -> Path:
        if name not in self._made:
            if len(self._made) == MOST_FILES:
                raise ValueError(f"It draws on more than the limit of {MOST_FILES} files.")
            self._made[name] = self._folder / f"{len(self._made)}.xml"
            root = _parsed(self._opener(name)).documentElement
            if root is None or root.localName != "sbml":
                raise ValueError(f"{name!r} is XML, but not SBML. Export the model as SBML.")
            for ignored in [own for tag in _IGNORED for own in root.getElementsByTagNameNS("*", tag)]:
                ignored.parentNode.removeChild(ignored)  # type: ignore[union-attr]
            if root.getAttribute("level") == "2":  # some editors declare their drawings as Level 3 would
                for key in [key for key in root.attributes.keysNS() if key[1] == "required"]:
                    root.removeAttributeNS(*key)
            for reference in root.getElementsByTagNameNS("*", "externalModelDefinition"):
                for key in [key for key in reference.attributes.keysNS() if key[1] == "source"]:
                    source = reference.attributes[key]
                    source.value = self.of(_beside(name, source.value)).name
            self._made[name].write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{root.toxml()}', "utf-8")
        return self._made[name]


def _beside(name: str, source: str) -> str:
    relative = unquote(source).removeprefix("file:")
    joined = posixpath.normpath(posixpath.join(posixpath.dirname(name), relative.replace("\\", "/")))
    if ":" in relative or joined.startswith(("/", "../")):
        raise _outside(source)
    return joined


def _errors(document: Any) -> list[str]:
    every = map(document.getError, range(document.getNumErrors()))
    grave = (own for own in every if own.getSeverity() >= libsbml.LIBSBML_SEV_ERROR)
    return [" ".join(own.getMessage().split())[:600] for own in grave if own.getPackage() in ("core", "comp", "")]


def _check(document: Any) -> None:
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getLength())):
        package = re.match(r"http://www.sbml.org/sbml/level3/version\d+/(?!core)(\w+)/", uri)
        if package and package[1] not in (*_HARMLESS_PACKAGES, "fbc") and document.getPackageRequired(uri):
            raise ValueError(f"The SBML package {package[1]} is not supported.")
    if document.getLevel() == 1:
        raise ValueError("SBML Level 1 is not supported. Export the model as Level 2 or 3.")
    if errors := _errors(document):
        raise ValueError(f"It is not valid SBML. {errors[0]}")
    if document.getModel() is None:
        raise ValueError("It holds no model.")


def _parts(model: Any, depth: int, count: list[int]) -> None:
    """Refuse submodels that would be too many once they are written out."""
    lists = (model.getListOfSpecies(), model.getListOfReactions(), model.getListOfParameters(), model.getListOfRules())
    count[0] += 1 + sum(map(len, lists))
    if count[0] > MOST_PARTS or depth > DEEPEST_SUBMODEL:
        raise ValueError(
            f"Written out, its submodels pass the limit of {MOST_PARTS:,} parts or of {DEEPEST_SUBMODEL} levels."
        )
    for submodel in model.getPlugin("comp").getListOfSubmodels() if model.getPlugin("comp") else ():
        found = model.getSBMLDocument().getPlugin("comp").getModel(submodel.getModelRef())
        if isinstance(found, libsbml.ExternalModelDefinition):
            found = found.getReferencedModel()
        if found is None:
            raise ValueError(f"The submodel {submodel.getId()!r} refers to a model that is not there.")
        _parts(found, depth + 1, count)
