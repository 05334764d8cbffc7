"""Names for the features of the language and of the engine that a random case exercises."""

from collections import Counter

from oracles.dense import Permuted, Product, Reference, Sum, tensors_in, walk


def features(case):
    """Map the name of every feature to whether the case has it."""
    author = case.author
    nodes = [node for expression in author.right_sides() for node in walk(expression)]

    def of(kind):
        return [node for node in nodes if isinstance(node, kind)]

    return {
        **_spaces(author.universe, of(Reference)),
        **_inputs(author.inputs.tensors),
        **_products(of(Product)),
        **_sums(of(Sum)),
        **_operators(of(Permuted)),
        **_definitions(case),
        **_solves(case),
    }


def _spaces(universe, references):
    used = {index.space for reference in references for index in reference.indices}
    subspaces = [space for space in used if space.kind == "subspace"]
    runs = [Counter(map(tuple, universe.charges[base.elements])) for base in universe.bases if base in used]
    groups = {"no charges": (), "Z2": (2,), "Z2 x Z2": (2, 2), "Z3": (3,), "Z4": (4,), "U(1)": (0,)}
    return {
        "empty base space": any(space.kind == "base" and space.size == 0 for space in used),
        "one-element space": any(space.size == 1 for space in used),
        "over 8 elements of one charge": any(max(run.values(), default=0) > 8 for run in runs),
        **{kind: any(space.kind == kind for space in used) for kind in ("union", "subspace", "intersection")},
        "empty subspace": any(space.size == 0 for space in subspaces),
        "full subspace": any(space.size == wider.size > 0 for space in subspaces for wider in space.wider),
        **{name: universe.moduli == moduli for name, moduli in groups.items()},
        "mixed charge group": 0 in universe.moduli and any(universe.moduli),
        "block selection": any(
            index.space is not slot.space
            for r in references
            for index, slot in zip(r.indices, r.tensor.slots)
        ),
        "diagonal": any(len(r.free) < len(r.indices) and r.tensor.name[0] != "e" for r in references),
    }


def _inputs(tensors):
    symmetries = [symmetry for tensor in tensors for symmetry in tensor.symmetries]
    mentions = [[index for symmetry in tensor.symmetries for index in symmetry.indices] for tensor in tensors]
    conditions = " ".join(tensor.condition.text for tensor in tensors if tensor.condition)
    return {
        **{f"input of rank {rank}": any(len(t.slots) == rank for t in tensors) for rank in range(7)},
        "symmetric": any(not s.signed and not s.cyclic for s in symmetries),
        "antisymmetric": any(s.signed and not s.cyclic for s in symmetries),
        "symmetric columns": any(len(s.columns[0]) > 1 for s in symmetries),
        "cyclic invariance": any(s.cyclic and len(s.columns) > 2 for s in symmetries),
        "signed invariance": any(s.cyclic and s.images()[1][1] < 0 for s in symmetries),
        "overlapping symmetries": any(len(set(indices)) < len(indices) for indices in mentions),
        "stated law": any(tensor.law not in ("", "conserves()") for tensor in tensors),
        "no law": any(tensor.law == "conserves()" for tensor in tensors),
        **{f"restricted input with '{word}'": f"{word} " in conditions for word in ("and", "or", "not")},
    }


def _products(products):
    def holders(product, indices):
        return [sum(index in factor.free for factor in product.factors) for index in indices]

    def tensors(product):
        return [
            factor.tensor for factor in product.factors if isinstance(factor, Reference) and factor.indices
        ]

    return {
        **{f"{count} factors": any(len(p.factors) == count for p in products) for count in range(5)},
        "one tensor twice": any(len(set(tensors(p))) < len(tensors(p)) for p in products),
        "outer product": any(len(tensors(p)) > 1 and not p.summed for p in products),
        "trace": any(1 in holders(p, p.summed) for p in products),
        "element-wise product": any(len(tensors(p)) > 1 and 2 in holders(p, p.free) for p in products),
        "batch index": any(p.summed and 2 in holders(p, p.free) for p in products),
        "sum over three factors": any(3 in holders(p, p.summed) for p in products),
        "division": any(p.divisor and p.divisor.free for p in products),
        "bracketed sum": any(p.summed and any(isinstance(f, Sum) for f in p.factors) for p in products),
        "operator inside a product": any(
            len(p.factors) > 1 and isinstance(p.factors[-1], Permuted) for p in products
        ),
    }


def _sums(sums):
    def repeats(terms):
        products = [tuple(tensors_in(term)) for term in terms if term.summed]
        return len(set(products)) < len(products)

    return {
        "broadcast product": any(t.summed and len(t.free) < len(s.free) for s in sums for t in s.terms),
        "one product twice": any(repeats(s.terms) for s in sums),
    }


def _operators(nodes):
    texts = [str(node.operator) for node in nodes]
    return {
        **{
            f"operator with '{mark}'": any(mark in t for t in texts)
            for mark in ("P(", "A(", "|", "->", "-> -")
        },
        "operator on columns": any(len(node.operator.symmetry.columns[0]) > 1 for node in nodes),
        "nested operators": any(isinstance(node.operand, Permuted) for node in nodes),
    }


def _definitions(case):
    definitions = case.author.definitions
    tensors = [definition.tensor for definition in definitions]
    unasked = [tensor for tensor in tensors if tensor.name not in case.outputs and len(tensor.slots) >= 6]
    chained = [d for d in definitions if d.tensor in unasked and set(tensors_in(d.expression)) & set(unasked)]
    statements = [line for line in case.author.lines if line.startswith("w")]
    return {
        "restricted definition": any(tensor.condition for tensor in tensors),
        "declared symmetry of a definition": any("symmetric(" in line for line in statements),
        "chain of definitions": any(set(tensors_in(d.expression)) & set(tensors) for d in definitions),
        **{
            f"output of rank {n}": any(a.ndim == n for a in case.tensors.values())
            for n in (0, 1, 2, 3, 4, 6, 8)
        },
        **{f"fusable tensor of rank {n}": any(len(t.slots) == n for t in unasked) for n in (6, 8)},
        "fusable antisymmetric tensor": any(s.signed for tensor in unasked for s in tensor.symmetries),
        "fusable tensor with no symmetry": any(not tensor.symmetries for tensor in unasked),
        "fusable chain": bool(chained),
        "fusable quotient": any(d.expression.terms[0].divisor for d in chained),
    }


def _solves(case):
    loops = case.author.loops
    unknowns = [equation.unknown for loop in loops for equation in loop]
    return {
        "coupled unknowns": any(len(loop) > 1 for loop in loops),
        "one solve after another": len(loops) > 1,
        "symmetric unknown": any(unknown.symmetries for unknown in unknowns),
        "restricted unknown": any(unknown.condition for unknown in unknowns),
        "restrict statement": "\nrestrict " in case.text,
        "unknown over a union": any(slot.space.kind == "union" for u in unknowns for slot in u.slots),
        "unknown of rank 6": any(len(unknown.slots) == 6 for unknown in unknowns),
    }
