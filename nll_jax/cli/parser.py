"""argparse's parser, with examples at the start of its help and suggestions in its errors."""

import argparse
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

from nll_jax.text import printable, suggestion

_FLAGS_WITH_SIGNED_VALUES = ("--nodata", "--region", "--tau")
_NEGATIVE = re.compile(r"-([\d.]|inf|nan)", re.IGNORECASE)
# A mistyped flag leads argparse to one of these two complaints.
_MAY_BE_A_SLIP = ("unrecognized arguments", "the following arguments are required")


class Parser(argparse.ArgumentParser):
    """Give it the command line through `prepared`.

    Attributes:
        examples: Command lines, with a line that starts with # above each group of them.
        abbreviations: The flags that these stand for, although they start other flags too.
        synonyms: What to suggest for a choice or flag that is wrong, but is no slip of the fingers.
    """

    examples = ""
    abbreviations: Mapping[str, str] = {}
    synonyms: Mapping[str, str] = {}
    _words_before_dashes: Sequence[str] = ()

    def prepared(self, argv: Sequence[str]) -> list[str]:
        """The command line as argparse must see it. Words after `--` are names, and are kept."""
        self._words_before_dashes = list(itertools.takewhile("--".__ne__, argv))
        words: list[str] = []
        for word in self._words_before_dashes:
            if words and words[-1] in _FLAGS_WITH_SIGNED_VALUES and _NEGATIVE.match(word):
                # argparse would take a value such as -1e30 for a flag.
                words[-1] += f"={word}"
            else:
                flag, equals, value = word.partition("=")
                words.append(self.abbreviations.get(flag, flag) + equals + value)
        return [*words, *argv[len(self._words_before_dashes) :]]

    def format_help(self) -> str:
        lines = self.examples.strip().splitlines()
        examples = "".join("\n" * line.startswith("#") + f"  {line}\n" for line in lines)
        return f"examples:{examples}\n{super().format_help()}"

    def error(self, message: str) -> NoReturn:
        if message.startswith(_MAY_BE_A_SLIP):
            message = next(self._complaints_about_flags(), message)
        super().error(printable(message))

    def _complaints_about_flags(self) -> Iterator[str]:
        flags = list(self._option_string_actions)
        names = {word: flag for word, flag in self.synonyms.items() if flag in flags}
        names |= {flag[2:]: flag for flag in flags if flag.startswith("--")}
        for word in self._words_before_dashes:
            typed = word.partition("=")[0]
            is_known = typed[:2] in flags or any(flag.startswith(typed) for flag in flags)
            if typed in ("-o", "--output") and not is_known and self._has_argument("output"):
                yield f"unrecognized arguments: {typed}; the output is simply the last name"
            elif re.match(r"--?[a-zA-Z]", typed) and not is_known:
                yield f"unrecognized arguments: {typed}{suggestion(typed.lstrip('-'), names)}"

    def _has_argument(self, name: str) -> bool:
        return any(action.dest == name for action in self._actions)

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        """argparse calls this with each value, and has no public way to add to its complaint."""
        try:
            super()._check_value(action, value)
        except argparse.ArgumentError as error:
            if isinstance(value, str):
                choices = {str(choice): str(choice) for choice in action.choices or ()}
                advice = suggestion(value, {**self.synonyms, **choices})
                error.message = f"invalid choice: {value!r}{advice}" if advice else error.message
            raise
