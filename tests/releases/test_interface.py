"""A program that was written against any release keeps its names, arguments and flags."""

import pytest

import sm2ts
from tests.releases.interface import FOLDER, from_text, interface

RELEASES = {path.stem: from_text(path.read_text("utf-8")) for path in FOLDER.glob("*.txt")}
#: No program could call these: their arguments were of classes that no public name gave.
NEVER_CALLABLE = {
    "0.1.0": {"CompetingRisksResults", "CompositeLinkResults", "TwoTimeScaleResults"},
    "0.2.0": {"LifeTable.check"},
}
#: The marks that are no argument of their own.
ANY = {"*", "..."}


@pytest.fixture(scope="module")
def today():
    return interface()


def lost(old, new):
    """Why a call that suits the `old` arguments may not suit the `new` ones."""
    if old is None:
        return [] if new is None else ["is now called"]
    if new is None:
        return ["is no longer called"]
    old_positional, new_positional = (by_position(each) for each in (old, new))
    reasons = []
    # An argument may get another name, if the old one stays as a keyword.
    renamed = {each.removesuffix("=") for each in new[len(new_positional) :]}
    pairs = zip(old_positional, new_positional)
    is_moved = any(a != b and (a not in renamed or b in old_positional) for a, b in pairs)
    if is_moved or len(new_positional) < len(old_positional):
        reasons.append(f"took {old_positional} by position")
    new_names = {each.removesuffix("=") for each in new}
    reasons += [f"lost {each}" for each in old if each.removesuffix("=") not in new_names | ANY]
    required = [each for each in new if not each.endswith("=") and each not in ANY]
    return reasons + [f"needs {each}" for each in required if each not in old]


def by_position(arguments):
    names = [each.removesuffix("=") for each in arguments]
    return names[: names.index("*")] if "*" in names else names


@pytest.mark.parametrize("version", sorted(RELEASES))
def test_nothing_of_a_release_is_lost(today, version):
    exempt = NEVER_CALLABLE.get(version, ())
    released = {name: each for name, each in RELEASES[version].items() if name not in exempt}
    assert [name for name in released if name not in today] == []
    changes = {name: lost(arguments, today[name]) for name, arguments in released.items()}
    assert {name: reasons for name, reasons in changes.items() if reasons} == {}


def test_every_public_name_is_meant_to_stay(today):
    """Give a new name an underscore, or record it: python -m tests.releases.interface."""
    assert today == RELEASES[sm2ts.__version__]


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        (["a", "b=", "c=", "*", "d=", "e="], True),
        (["a=", "b=", "d="], True),
        (["a", "c=", "*", "b=", "d="], True),
        (["b=", "a=", "*", "d="], False),
        (["a", "*", "b=", "d="], False),
        (["a", "b", "*", "d="], False),
        (["a", "b=", "*", "e="], False),
        (["a", "b=", "*", "d=", "e"], False),
        (None, False),
    ],
)
def test_what_counts_as_lost(new, is_kept):
    assert (not lost(["a", "b=", "*", "d="], new)) == is_kept
