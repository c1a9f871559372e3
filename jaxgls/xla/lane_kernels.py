"""Functions of one lane that do what suits the platform that they are compiled for, also under `vmap`.

A call is one JAX primitive, and `vmap` only notes which of its arguments it maps. So the function is traced when the
program is lowered, once the platform and all the lanes are known: a CPU then takes the lanes in turn, and an
accelerator takes them together. `lax.platform_dependent` would trace both ways, which takes ten seconds for a search.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Int32

from jaxgls.xla.internals import with_loop_options
from jaxgls.xla.runtime import refuse_if_forked, usual_settings


class Stack(NamedTuple):
    """One argument of all the lanes. Lanes that share a value share its row."""

    rows: Any  # a tree whose leaves have a first axis of rows
    row_of_lane: Int32[np.ndarray, " lanes"]

    @classmethod
    def of_lanes(cls, rows: Any) -> "Stack":
        """Return the stack in which each lane has a row of its own."""
        return cls(rows, np.arange(len(jax.tree.leaves(rows)[0]), dtype=np.int32))

    @property
    def is_shared(self) -> bool:
        return not self.row_of_lane.any()

    def row(self, number: Any) -> Any:
        number = 0 if self.is_shared else number
        return jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, number, keepdims=False), self.rows)

    def for_each_lane(self) -> Any:
        """Return the tree with a first axis of lanes."""
        if np.array_equal(self.row_of_lane, np.arange(len(self.row_of_lane))):
            return self.rows
        return jax.tree.map(lambda leaf: leaf[self.row_of_lane], self.rows)


def in_turn(function: Callable[..., Any], *stacks: Stack) -> Any:
    """Call a function for one lane after another, and stack its results."""

    def of_lane(numbers: Sequence[Any]) -> Any:
        return function(*(stack.row(number) for stack, number in zip(stacks, numbers, strict=True)))

    if len(stacks[0].row_of_lane) == 1:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], of_lane([0] * len(stacks)))
    return lax.map(of_lane, [stack.row_of_lane for stack in stacks])


def vectorised(function: Callable[..., Any], *stacks: Stack) -> Any:
    """Return what `in_turn` does, by `vmap`."""
    arguments = [stack.row(0) if stack.is_shared else stack.for_each_lane() for stack in stacks]
    axes = [None if stack.is_shared else 0 for stack in stacks]
    return jax.vmap(function, axes, axis_size=len(stacks[0].row_of_lane))(*arguments)


@dataclass(frozen=True)
class LaneKernel:
    """A function of one lane. A subclass holds what is static in its fields, and equal ones share compiled code."""

    def __call__(self, *arguments: Any) -> Any:
        return self._bound(arguments, self.result_like(*arguments), [()] * len(jax.tree.leaves(arguments)), ())

    def mapped(self, is_mapped: Sequence[bool], *arrays: Any) -> Any:
        """Return what `vmap` over the first axes of the mapped arrays would, without the cost of `vmap`'s tracing."""
        size = len(arrays[is_mapped.index(True)])
        ones = (
            jax.ShapeDtypeStruct(array.shape[flag:], array.dtype) for array, flag in zip(arrays, is_mapped, strict=True)
        )
        return self._bound(arrays, self.result_like(*ones), [(flag,) for flag in is_mapped], (size,))

    def _bound(self, arguments: tuple, like: Any, is_mapped: list[tuple[bool, ...]], sizes: tuple[int, ...]) -> Any:
        refuse_if_forked()
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple(map(_type_of, jax.tree.leaves(like)))
        results = _call_p.bind(*_varying_alike(leaves), call=_Call(self, structure, types, tuple(is_mapped), sizes))
        return jax.tree.unflatten(jax.tree.structure(like), results)

    def result_like(self, *arguments: Any) -> Any:
        """Return a tree with the shapes and types of one lane's result."""
        raise NotImplementedError

    def alone(self, *arguments: Any) -> Any:
        """Return one lane's result."""
        raise NotImplementedError

    def on_cpu(self, *stacks: Stack) -> Any:
        """Return the results of all lanes, stacked."""
        return in_turn(self.alone, *stacks)

    def on_accelerator(self, *stacks: Stack) -> Any:
        """Return the same results as `on_cpu`."""
        return vectorised(self.alone, *stacks)


@dataclass(frozen=True)
class Differentiable(LaneKernel):
    """A kernel from arrays to one array, which has derivatives. All other kernels count as constant."""

    def pulled_back(self, place: int, *arguments_and_cotangent: Array) -> Array:
        """Return the cotangent of one argument of one lane. JAX cannot reverse a loop whose length is data."""
        raise NotImplementedError("this function of jaxgls has second derivatives only in forward mode, as jax.hessian")


@dataclass(frozen=True)
class _Tangent(Differentiable):
    """A kernel's derivative in forward mode. Its arguments are the kernel's, and then the tangents of some."""

    kernel: Differentiable
    varied: tuple[int, ...]  # the places of the arguments that have tangents

    def alone(self, *arguments: Array) -> Array:
        primals = arguments[: -len(self.varied)]

        def of_varied(*values: Array) -> Array:
            changed = dict(zip(self.varied, values, strict=True))
            return self.kernel.alone(*(changed.get(place, primal) for place, primal in enumerate(primals)))

        return jax.jvp(of_varied, tuple(primals[place] for place in self.varied), arguments[len(primals) :])[1]


@dataclass(frozen=True)
class _Cotangent(Differentiable):
    """A kernel's derivative in reverse mode, for one of its arguments. The result's cotangent is the last argument."""

    kernel: Differentiable
    place: int

    def alone(self, *arguments: Array) -> Any:
        return self.kernel.pulled_back(self.place, *arguments)


@dataclass(frozen=True)
class _Call:
    """All that is static in a call. A leaf's first axes are those of the `vmap`s that map it, the outermost first."""

    kernel: LaneKernel
    structure: Any  # of the tuple of arguments
    results: tuple[tuple[tuple[int, ...], np.dtype], ...]  # the shape and type of each leaf of one lane's result
    is_mapped: tuple[tuple[bool, ...], ...]  # for each leaf of the arguments, and each `vmap`
    sizes: tuple[int, ...] = ()  # of the `vmap`s

    def of_arrays(self, kernel: LaneKernel, is_mapped: Sequence[tuple[bool, ...]]) -> "_Call":
        """Return the call of another kernel in the same lanes, whose arguments are plain arrays."""
        return replace(
            self, kernel=kernel, structure=jax.tree.structure((0,) * len(is_mapped)), is_mapped=(*is_mapped,)
        )

    def stacks(self, leaves: Sequence[Array]) -> list[Stack]:
        places = self.structure.unflatten(range(len(leaves)))
        return [self._stack(argument, leaves) for argument in places]

    def _stack(self, places: Any, leaves: Sequence[Array]) -> Stack:
        """Return the stack of one argument, which has a row for each lane of the `vmap`s that map any of its leaves."""
        flags = np.array([self.is_mapped[place] for place in jax.tree.leaves(places)] or [(False,) * len(self.sizes)])
        grid = tuple(np.where(flags.any(axis=0), self.sizes, 1).astype(int).tolist())

        def rows_of(place: int) -> Array:
            leaf = jnp.asarray(leaves[place])
            own_axes = tuple(axis for axis, is_mapped in enumerate(self.is_mapped[place]) if is_mapped)
            shape = leaf.shape[len(own_axes) :]
            spread = lax.broadcast_in_dim(leaf, grid + shape, (*own_axes, *range(len(grid), len(grid + shape))))
            return spread.reshape(math.prod(grid), *shape)

        numbers = np.arange(math.prod(grid), dtype=np.int32).reshape(grid)
        return Stack(jax.tree.map(rows_of, places), np.broadcast_to(numbers, self.sizes).ravel())


def _type_of(leaf: Any) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the type that JAX gives to an array, or to a number of Python's."""
    return getattr(leaf, "shape", ()), jax.dtypes.canonicalize_dtype(getattr(leaf, "dtype", type(leaf)))


def _varying_alike(leaves: list[Any]) -> list[Any]:
    """In a `shard_map`, a type says along which mesh axes a value varies. Give all of a call's values the same."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return leaves
    own_axes = [jax.typeof(leaf).manual_axis_type.varying for leaf in leaves]
    lacking = [tuple(sorted(frozenset().union(*own_axes) - own, key=str)) for own in own_axes]
    return [lax.pcast(leaf, axes, to="varying") if axes else leaf for leaf, axes in zip(leaves, lacking, strict=True)]


_call_p = Primitive("jaxgls_kernel")
_call_p.multiple_results = True


@_call_p.def_abstract_eval
def _result_types(first: Any, *_: Any, call: _Call) -> list[Any]:
    """Results vary over a mesh as the arguments do."""
    like = partial(first.update, weak_type=False, sharding=first.sharding.update(spec=jax.sharding.PartitionSpec()))
    return [like(shape=call.sizes + shape, dtype=dtype) for shape, dtype in call.results]


@_call_p.def_impl
@usual_settings()
def _run(*leaves: Any, call: _Call) -> Any:
    """Run a call that is outside any `jit`. Only there can it have compiler options of its own."""
    if jax.default_backend() != "cpu":
        return _jitted(call)(*leaves)
    return with_loop_options(lambda options: _jitted(call, **options)(*leaves))


@lru_cache(512)
def _jitted(call: _Call, **options: Any) -> Callable[..., Any]:
    def kernel(*leaves: Any) -> Any:
        return _call_p.bind(*leaves, call=call)

    return jax.jit(kernel, compiler_options=options)


@usual_settings()
def _traced(is_cpu: bool, *leaves: Array, call: _Call) -> list[Array]:
    if not math.prod(call.sizes):
        return [jnp.zeros(call.sizes + shape, dtype) for shape, dtype in call.results]
    run = call.kernel.on_cpu if is_cpu else call.kernel.on_accelerator
    results = zip(jax.tree.leaves(run(*call.stacks(leaves))), call.results, strict=True)
    return [leaf.reshape(call.sizes + shape).astype(dtype) for leaf, (shape, dtype) in results]


def _batched(leaves: Sequence[Array], axes: Sequence[int | None], *, call: _Call) -> tuple[Any, list[int]]:
    size = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    in_front = [jnp.moveaxis(leaf, axis, 0) if axis else leaf for leaf, axis in zip(leaves, axes, strict=True)]
    is_mapped = tuple((axis is not None, *flags) for axis, flags in zip(axes, call.is_mapped, strict=True))
    results = _call_p.bind(*in_front, call=replace(call, is_mapped=is_mapped, sizes=(size, *call.sizes)))
    return results, [0] * len(results)


def _with_tangents(leaves: Sequence[Array], tangents: Sequence[Any], *, call: _Call) -> tuple[Any, Any]:
    results = _call_p.bind(*leaves, call=call)
    varied = tuple(place for place, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))
    if not isinstance(call.kernel, Differentiable) or not varied:
        return results, [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    is_mapped = [*call.is_mapped, *(call.is_mapped[place] for place in varied)]
    forward = call.of_arrays(_Tangent(call.kernel, varied), is_mapped)
    return results, _call_p.bind(*leaves, *(tangents[place] for place in varied), call=forward)


def _transposed(cotangents: Sequence[Any], *leaves: Any, call: _Call) -> list[Array | None]:
    """Only a tangent's call is linear, and so comes here."""
    assert isinstance(call.kernel, _Tangent)
    primals = leaves[: -len(call.kernel.varied)]
    cotangent = ad.instantiate_zeros(cotangents[0])
    is_mapped = [*call.is_mapped[: len(primals)], (True,) * len(call.sizes)]
    pulled: list[Array | None] = [None] * len(leaves)
    for position, place in enumerate(call.kernel.varied, len(primals)):
        if ad.is_undefined_primal(leaves[position]):
            flags = call.is_mapped[position]
            like = leaves[position].aval
            backward = call.of_arrays(_Cotangent(call.kernel.kernel, place), is_mapped)
            backward = replace(backward, results=((like.shape[sum(flags) :], like.dtype),))
            (of_lanes,) = _call_p.bind(*primals, cotangent, call=backward)
            pulled[position] = of_lanes.sum(axis=tuple(axis for axis, flag in enumerate(flags) if not flag))
    return pulled


def _lowered(is_cpu: bool, context: Any, *operands: Any, call: _Call) -> Any:
    """Trace the kernel with plain types. In a `shard_map` they vary, unlike the constants that loops begin with."""
    plain = [jax.core.ShapedArray(aval.shape, aval.dtype) for aval in context.avals_in]
    return mlir.lower_fun(partial(_traced, is_cpu))(context.replace(avals_in=plain), *operands, call=call)


mlir.register_lowering(_call_p, partial(_lowered, True), platform="cpu")
mlir.register_lowering(_call_p, partial(_lowered, False))
batching.primitive_batchers[_call_p] = _batched
ad.primitive_jvps[_call_p] = _with_tangents
ad.primitive_transposes[_call_p] = _transposed
