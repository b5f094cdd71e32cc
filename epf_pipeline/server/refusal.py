"""The one form of every reply that is not the answer."""

from collections.abc import Mapping

from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field


class Fault(BaseModel):
    error: str = Field(description="The cause and the mend")
    parameter: str | None = Field(description="The parameter at fault, if one is")


class Refusal(Exception):
    def __init__(
        self, status: int, message: str, parameter: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(f"{parameter}: {message}" if parameter else message)
        self.status, self.parameter, self.headers = status, parameter, headers

    def response(self) -> JSONResponse:
        return JSONResponse(Fault(error=str(self), parameter=self.parameter).model_dump(), self.status, self.headers)
