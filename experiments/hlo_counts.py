"""What one launch of a compiled program costs a GPU, read from its HLO text."""

import math
import re
from collections import Counter
from typing import NamedTuple

SECTOR = 32  # bytes: the least that a GPU reads from memory
FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier", "add-dependency"}
PICKING = {"gather", "dynamic-slice", "slice"}  # these read of their first operand no more than they give
IN_PLACE = {"scatter": 2, "dynamic-update-slice": 1}  # the operand that they write into their first

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?([\w.-]+) = (\(.*?\)|\S+) ([\w-]+)\((.*)")
_ARRAY = re.compile(r"(pred|[a-z]+(\d+))\[([\d,]*)\]")


class Instruction(NamedTuple):
    name: str
    operation: str
    elements: int  # of its first array
    size: int  # bytes, of all its arrays
    operands: list[str]
    rest: str


Computation = dict[str, Instruction]  # in order; the last is the root


def parse(text: str) -> dict[str, Computation]:
    computations: dict[str, Computation] = {}
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%?([\w.-]+) \(.*{$", line):
            current = computations["ENTRY" if header[1] else header[2]] = {}
        elif match := _INSTRUCTION.match(re.sub(r"/\*.*?\*/", "", line)):
            name, shape, operation, rest = match.groups()
            arrays = [
                (math.prod(int(side) for side in sides.split(",") if side), int(bits or 8) // 8)
                for _, bits, sides in _ARRAY.findall(shape)
            ]
            operands = re.findall(r"%([\w.-]+)", rest.partition(")")[0])
            size = sum(elements * width for elements, width in arrays)
            current[name] = Instruction(name, operation, arrays[0][0] if arrays else 0, size, operands, rest)
    return computations


def counts(text: str) -> Counter[str]:
    """`kernels`, `waits` for the host, `bytes`, and `sector_bytes`: those if each gathered element takes a sector."""
    return sum((cost for _, cost in costs(parse(text), "ENTRY")), Counter())


def costs(module: dict[str, Computation], name: str, trips: int = 1) -> list[tuple[Instruction, Counter[str]]]:
    """A loop whose trips depend on data counts as one trip, and a conditional as all its branches."""
    found: list[tuple[Instruction, Counter[str]]] = []
    for instruction in module[name].values():
        if instruction.operation in ("while", "conditional", "call"):
            known = re.search(r"known_trip_count\W+n\W+(\d+)", instruction.rest)
            found.append((instruction, Counter(waits=trips * (instruction.operation != "call" and not known))))
            for called in re.findall(r"%([\w.-]+)", instruction.rest.partition(")")[2].partition("metadata")[0]):
                found += costs(module, called, trips * int(known[1] if known else 1)) if called in module else []
        elif instruction.operation not in FREE:
            plain, sectors = (_traffic(module, module[name], instruction, least) for least in (1, SECTOR))
            found.append((instruction, Counter(kernels=trips, bytes=trips * plain, sector_bytes=trips * sectors)))
    return found


def _traffic(module: dict[str, Computation], around: Computation, kernel: Instruction, least: int) -> int:
    """Bytes written and read. A kernel reads an element once, however often it uses it."""
    if kernel.operation == "fusion":
        body = module[re.search(r"calls=%?([\w.-]+)", kernel.rest)[1]]
    else:
        body = {name: around[name]._replace(operation="parameter", operands=[]) for name in kernel.operands}
        body[kernel.name] = kernel
    *_, root = body.values()
    needed: Counter[str] = Counter()  # the share of each instruction's elements
    written = 0
    for output in [body[name] for name in root.operands] if root.operation == "tuple" else [root]:
        while output.operation == "bitcast":
            output = body[output.operands[0]]
        if output.operation in IN_PLACE:
            needed.update(output.operands[1:])
            written += body[output.operands[IN_PLACE[output.operation]]].size
        else:
            needed[output.name] += 1
            written += output.size
    for instruction in reversed(body.values()):
        share = needed[instruction.name] = min(1, needed[instruction.name])
        for place, operand in enumerate(body[name] for name in instruction.operands if share):
            ratio = instruction.elements / max(operand.elements, 1)
            if place == 0 and instruction.operation in PICKING:
                is_scattered = instruction.operation == "gather" and operand.size
                sizes = re.search(r"slice_sizes={([\d,]*)}", instruction.rest) if is_scattered else None
                run = math.prod(map(int, sizes[1].split(","))) * operand.size / operand.elements if sizes else least
                needed[operand.name] += share * ratio * max(1, least / run)
            else:
                needed[operand.name] += share * max(1, ratio)
    return written + round(
        sum(part.size * needed[part.name] for part in body.values() if part.operation == "parameter")
    )
