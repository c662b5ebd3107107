"""The user's Kafka properties that the service sets itself."""

from collections.abc import Mapping

_SAME_PROPERTY = {"request.required.acks": "acks"}
_SAME_VALUE = {"t": "true", "1": "true", "f": "false", "0": "false", "-1": "all"} | dict.fromkeys(
    ("smallest", "beginning"), "earliest"
)
_REMEDIES = {
    "auto.offset.reset": "Use --start to say where a new summary begins",
    "group.id": "Use --name, which is the prefix of the groups",
    "transactional.id": "Use --name, which is the prefix of the transactional id",
}


def canonical(name: str) -> str:
    return _SAME_PROPERTY.get(name, name)


def overridden_by(properties: Mapping[str, str], fixed: Mapping[str, object]) -> list[str]:
    """The names of the properties that `fixed` gives another value."""
    return [
        name
        for name, value in properties.items()
        if canonical(name) in fixed and _meaning(value) != _meaning(fixed[canonical(name)])
    ]


def remedy_for(name: str) -> str:
    return _REMEDIES.get(name, "Take it out of the Kafka properties")


def _meaning(value: object) -> str:
    text = str(value).lower()
    return _SAME_VALUE.get(text, text)
