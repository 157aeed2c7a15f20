"""The long names and units that an SBML file gives."""

import math
from typing import Any

import libsbml

_SYMBOLS = {"mole": "mol", "litre": "L", "second": "s", "metre": "m", "gram": "g", "kilogram": "kg", "volt": "V"}
_SYMBOLS |= {"ampere": "A", "farad": "F", "siemens": "S", "kelvin": "K", "joule": "J", "hertz": "Hz", "coulomb": "C"}
_PREFIXES = {0: "", 3: "k", -1: "d", -2: "c", -3: "m", -6: "µ", -9: "n", -12: "p", -15: "f", -18: "a"}
_TIMES = {60: "min", 3600: "h", 86400: "d"}
_SIZES = {3: "volume", 2: "area", 1: "length"}

Powers = dict[str, float]


def _symbol(kind: str, factor: float) -> str:
    symbol, decades = _SYMBOLS.get(kind, kind), math.log10(factor) if 0 < factor < math.inf else 0.5
    if kind == "second" and round(factor, 6) in _TIMES:
        return _TIMES[round(factor)]
    prefix = _PREFIXES.get(round(decades, 9))  # type: ignore[call-overload]
    return prefix + symbol if prefix == "" or (prefix and kind in _SYMBOLS) else f"({factor:g} {symbol})"


def _powers(model: Any, unit: str) -> Powers | None:
    """None if it is not given. Level 2's defaults do not count, since most files leave them as they are."""
    if (definition := model.getUnitDefinition(unit)) is None:
        return {_symbol(unit, 1): 1} if libsbml.UnitKind_forName(unit) != libsbml.UNIT_KIND_INVALID else None
    return {
        _symbol(libsbml.UnitKind_toString(own.getKind()), own.getMultiplier() * 10.0 ** min(own.getScale(), 300)): (
            own.getExponentAsDouble()
        )
        for own in definition.getListOfUnits()
    }


def _default(model: Any, quantity: str) -> str:
    return getattr(model, f"get{quantity.title()}Units")() if model.getLevel() > 2 else quantity


def _ratio(upper: Powers | None, lower: Powers | None) -> Powers | None:
    if upper is None or lower is None:
        return None
    return {symbol: upper.get(symbol, 0) - lower.get(symbol, 0) for symbol in upper | lower}


def _of_size(model: Any, compartment: Any) -> Powers | None:
    quantity = _SIZES.get(compartment.getSpatialDimensionsAsDouble())
    if unit := compartment.getUnits() or (quantity and _default(model, quantity)):
        return _powers(model, unit) or ({"L": 1} if unit == "volume" else None)
    return {} if compartment.getSpatialDimensionsAsDouble() == 0 else None


def _unit(model: Any, element: Any) -> Powers | None:
    match element.getElementName():
        case "species":
            amount = _powers(model, element.getSubstanceUnits() or _default(model, "substance"))
            size = _of_size(model, model.getCompartment(element.getCompartment()))
            return amount if element.getHasOnlySubstanceUnits() else _ratio(amount, size)
        case "reaction":
            extent = _default(model, "extent" if model.getLevel() > 2 else "substance")
            return _ratio(_powers(model, extent), _powers(model, _default(model, "time")))
        case "compartment":
            return _powers(model, element.getUnits())
        case "parameter" | "localParameter":
            return _powers(model, element.getUnits())
    return None


def _written(powers: Powers) -> str:
    def side(sign: int) -> list[str]:
        own = {
            symbol: sign * power for symbol, power in powers.items() if sign * power > 0 and symbol != "dimensionless"
        }
        return [symbol if power == 1 else f"{symbol}^{power:g}" for symbol, power in own.items()]

    return "/".join([" ".join(side(1)) or "1", *side(-1)]) if side(-1) else " ".join(side(1))


def label_of(model: Any, name: str, element: Any) -> tuple[str, str]:
    """Its long name and its unit, of which either may be empty."""
    long_name = " ".join(element.getName().split())
    is_its_id = long_name in (name, element.getId())
    return "" if is_its_id else long_name, _written(_unit(model, element) or {})
