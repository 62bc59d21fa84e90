"""A stricter `classmethod`, for the `merge` of both summary classes."""

from typing import TYPE_CHECKING, Any

from copulastream.errors import InvalidInputError

if TYPE_CHECKING:
    class_only = classmethod
else:

    class class_only(classmethod):
        """A class method that refuses an instance, as `a.merge([b])` would quietly leave out a's rows."""

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            def refuse(*_: Any, **__: Any) -> None:
                call = f"{type(instance).__name__}.{self.__name__}([a, b])"
                raise InvalidInputError(f"call {call} on the class; it gives a new summary of all its inputs")

            return super().__get__(instance, owner) if instance is None else refuse
