"""The operator files that cannot be derived, and what the errors say."""

from time import process_time

import pytest

import tcelang
from tcelang.algebra.derive import coupled_cluster, derive

START = "excitation T1 rank 1\nexcitation T2 rank 2\nT = T1 + T2\n"
END = "\nsolve <1| H exp(T) |0> = 0 for T1\nsolve <2| H exp(T) |0> = 0 for T2\n"

# An @ marks the place that the error must point to.
REFUSED = {
    "X = @exp(T - T')": "does not terminate",
    "X = @exp(H)": "does not terminate",
    "X = @exp(1 + T)": "does not terminate",
    "E = <0| exp(T') H @exp(T) |0>": "de-excitations on its left",
    "X = exp(-T) H exp(@T3)": "'T3' is not declared",
    "Hbar = H\nX = @hbar": "Did you mean 'Hbar'?",
    "@H = F + V": "'H' is built in",
    "@T = T1": "already declared, at my.ops:3:1",
    "excitation @t1 rank 1": "that of 'T1'",
    "@f = <0| H |0>": "that of 'F'",
    "excitation @Space rank 1": "a keyword",
    "excitation T6 rank @6": "from 1 to the limit of 5",
    "excitation T0 rank @0": "from 1 to the limit of 5",
    "excitation X rank @1.5": "whole number",
    "excitation @T3 rank 3": "no `solve`",
    "X = <@6| H |0>": "from 0 to the limit of 5",
    "X = <0| H |@1>": "the ket must be the reference",
    "solve @<2| H exp(T) |0> = 0 for T1": "'T1' has rank 1, but this is a projection on rank 2",
    "solve @H exp(T) = 0 for T1": "this is an operator",
    "solve <1| H T |0> = @1 for T1": "this is a scalar",
    "solve <1| H T |0> = 0 for @T": "'T' is not an unknown",
    "solve <1| H T |0> = 0 for T1\nsolve <1| V T |0> = 0 for @T1": "already a `solve`",
    "X = <1| H |0> + @<2| H |0>": "cannot be added to a projection on rank 1",
    "X = H @<1| H |0>": "Only a scalar can multiply a projection",
    "X = [H, @<1| H |0>]": "expected an operator or a scalar",
    'report "E" = @H': "a report is a scalar",
    'report @"reference" = E_ref': "already a report",
    'report @" " = E_ref': "printable",
    'report "E" = @<0| T H |0>': "identically zero",
    "E = @<0| V [T1, T2] |0>": "identically zero",
    "E = @<0| T2' T2 T1' T1 - T2' T2 T1' T1 |0>": "identically zero",
    "excitation T3 rank 3\nsolve @<3| H T1^4 T1^2 |0> = 0 for T3": "identically zero",
    "excitation T3 rank 3\nsolve @<3| V T2 |0> = 0 for T3": "cannot determine them",
    "X = T / @0": "division by zero",
    "X = T / @H": "Expected a number",
    "X = @T" + "'" * 2000: "nested more than 100 deep",
    "X = T^@13": "limit of 12",
    "X = exp(T, @99)": "limit of 12",
    "X = @" + "9" * 61: "60 digits",
    "E = @<0| (1000^12)^12 |0>": "60 digits",
    "E = @<0| E_ref^12 E_ref |0>": "12 factors",
    "E = @<0| H^12 |0>": "limit of 50,000 steps",
    "E = @<0| T2' V V V V T2 |0>": "limit of 5,000 terms",
    "X = T@\N{DAGGER}": "Write the adjoint as T2'",
    "X = T @\N{MINUS SIGN} T1": "ASCII",
    "X = exp@(T": "never closed",
    "X = T\n@+ T1": "Indent this line",
    "excitation T3@": "excitation T2 rank 2",
    "solve <1| H |0> @for T1": "solve <2| Hbar |0> = 0 for T2",
}


@pytest.mark.parametrize("lines", REFUSED, ids=lambda lines: lines[:60])
def test_bad_operators_are_refused_at_their_place(lines):
    before, after = (START + lines + END).split("@")
    line, column = before.count("\n") + 1, len(before.split("\n")[-1]) + 1
    start = process_time()
    with pytest.raises(tcelang.TceError) as refusal:
        derive(before + after, False, "my.ops")
    assert str(refusal.value).startswith(f"my.ops:{line}:{column}: ")
    assert REFUSED[lines] in str(refusal.value)
    assert process_time() - start < 15


@pytest.mark.parametrize(
    ("step", "length", "cause"), [("X{0} + F", 2000, "nested"), ("X{0} X{0}", 60, "steps")]
)
def test_long_chains_of_names_are_refused(step, length, cause):
    chain = [f"X{n + 1} = {step.format(n)}" for n in range(length)]
    with pytest.raises(tcelang.TceError, match=cause):
        derive("\n".join(["X0 = 1", *chain, f'report "E" = <0| X{length}\' |0>']), True)


def test_a_file_that_asks_for_nothing_is_refused():
    with pytest.raises(tcelang.TceError, match="nothing to derive"):
        derive("# only a comment\nX = H", True)


@pytest.mark.parametrize("rank", [-1, 0, 6])
def test_a_rank_past_the_limit_is_refused(rank):
    with pytest.raises(tcelang.TceError, match="from 1 to the limit of 5"):
        coupled_cluster(rank, True)
