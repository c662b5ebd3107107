"""The routes' query parameters. A bad one is answered with a 400 that says what is expected."""

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from datetime import UTC, datetime
from typing import Annotated, TypeVar

from aiohttp import web
from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from sievestream.model import limits

ModelT = TypeVar("ModelT", bound=BaseModel)


def _milliseconds(text: str) -> int:
    try:
        # The plus of an offset that was not escaped arrives as a space.
        time = datetime.fromisoformat(re.sub(r"(T[\d:.]+) ", r"\1+", text[:64]))
        return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1000)
    except (ValueError, OverflowError):
        raise ValueError("give a time such as 2021-07-05T00:00:00Z") from None


def cursor(age: int, name: str) -> str:
    return f"{age}.{urlsafe_b64encode(name.encode()).decode().rstrip('=')}"


def _position(cursor: str) -> tuple[int, str]:
    parts = re.fullmatch(r"(-?[0-9]{1,16})\.([-\w]*)", cursor)
    if not parts:
        raise ValueError("give the `next` of an earlier page")
    return int(parts[1]), urlsafe_b64decode(f"{parts[2]}==").decode()


_Text = Annotated[str | None, Field(max_length=limits.ID_LENGTH)]
_Time = Annotated[int | None, BeforeValidator(_milliseconds)]


class Parameters(BaseModel):
    """Of every route but `/summaries`. Each route uses some."""

    group: _Text = None
    window: _Time = None
    id: _Text = None
    q: _Text = None
    outside: bool = False


class Listing(BaseModel, extra="forbid"):
    """Of `/summaries`."""

    group: _Text = None
    search: _Text = None
    before: _Time = None
    after: _Time = None
    limit: int = Field(100, ge=1, le=1000)
    cursor: Annotated[tuple[int, str] | None, BeforeValidator(_position)] = None
    """The age and the name of the last entry of the page before."""


def read(model: type[ModelT], request: web.Request) -> ModelT:
    for name in model.model_fields:
        if len(request.query.getall(name, ())) > 1:
            raise web.HTTPBadRequest(text=f"{name} is given more than once\n")
    try:
        return model.model_validate(dict(request.query))
    except ValidationError as error:
        causes = (f"{''.join(map(str, one['loc']))}: {one['msg']}\n" for one in error.errors())
        raise web.HTTPBadRequest(text="".join(causes)) from None
