"""Messages are written for Python's keywords. On the command line they name its flags instead."""

import re
from collections.abc import Collection

_START = r"(?<![^\s(])"  # not within a path or a longer word
_SPELT_OTHERWISE = {"planets": "--planet"}  # in the commands that take one planet at a time
# Remedies that Python offers and the command does not, or under another name.
_PHRASES = {
    "detrend() on this file": "'everest-native detrend' on this file",
    "pass the pixels to detrend_arrays": "use detrend_arrays in Python",
    "pixels as aperture=": "pixels as the aperture, in Python",
    ", a boolean image or a K2SFF file": " or a K2SFF file",
}
_USES = (
    r"(?P<name>\w+)=\S* or (?=--)(?P<twice>)",  # the message gives both spellings
    r"(?P<name>\w+)=(?:(?P<quote>['\"]?)(?P<value>\w+)(?P=quote))?(?=[.,;)]?(?:\s|$))",
    r"(?:^|(?<=[:.] ))(?P<name>\w+)(?= is (?:for this machine|.*?, but ))",
    r"(?<=Leave )(?P<name>\w+)(?= out\b)",
    r"(?<=folder as )(?P<name>\w+)",
)


def with_flags(message: str, flags: Collection[str]) -> str:
    """`flags` are the running command's, such as --pld-order. A keyword that is none of them stays as it is."""

    def reword(use: re.Match[str]) -> str:
        parts = use.groupdict()
        spellings = ("--" + use["name"].replace("_", "-"), _SPELT_OTHERWISE.get(use["name"]))
        flag = next((spelling for spelling in spellings if spelling in flags), None)
        if flag is None:
            return use[0]
        return "" if "twice" in parts else f"{flag} {parts.get('value') or ''}".rstrip()

    for python, command in _PHRASES.items():
        message = message.replace(python, command)
    for pattern in _USES:
        message = re.sub(_START + pattern, reword, message)
    return message
