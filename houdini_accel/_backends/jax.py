"""JAX, where arrays are immutable and every new shape is compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, cast

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np

from .base import Array, Backend, BackendError, Carry, Function
from .numpy import HOST

WITH_FLOAT64 = "cpu", "gpu", "cuda", "rocm"

_jit = cache(jax.jit)
_enable_x64: Any = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]


def alike(tree: Carry) -> Carry:
    """Mark every leaf as varying along all the axes of `shard_map` that any leaf varies along.

    A loop must keep those marks from turn to turn, and its constants start without any.
    """

    def axes_of(leaf: Array) -> frozenset[str]:
        kind = jax.typeof(leaf)
        return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma

    def marked(leaf: Array) -> Array:
        if not (missing := tuple(sorted(axes - axes_of(leaf)))):
            return leaf
        if hasattr(jax.lax, "pcast"):
            return jax.lax.pcast(leaf, missing, to="varying")
        return vars(jax.lax)["pvary"](leaf, missing)

    axes: frozenset[str] = frozenset().union(*map(axes_of, jax.tree.leaves(tree)))
    return jax.tree.map(marked, tree) if axes else tree


def partitioned_freely(function: Callable[..., Carry], *arguments: Any) -> Carry:
    """Return function(*arguments), with shardings that the compiler chooses on an explicit mesh.

    On such a mesh every gather would have to name the sharding of its result. Under `vmap` the
    results stay sharded along the mapped axis, and otherwise they are replicated.
    """
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments))
    mesh = next((mesh for mesh in meshes if not mesh.empty), jax.sharding.get_abstract_mesh())
    if not mesh.explicit_axes:
        return function(*arguments)
    if not hasattr(jax.sharding, "auto_axes"):
        raise BackendError(
            f"The inputs are on a mesh with explicit axes, which needs JAX 0.7 or later, and this "
            f"is {jax.__version__}. Upgrade it, or make the mesh with AxisType.Auto."
        )
    with jax.sharding.use_abstract_mesh(mesh):
        whole = jax.sharding.PartitionSpec()
        free = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=whole)
        return free(*arguments)


def while_loop(
    goes_on: Callable[[Carry], Array], step: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """Run JAX's while_loop in a way that also works under `shard_map`."""
    return jax.lax.while_loop(goes_on, lambda carry: alike(step(carry)), alike(carry))


@jax.tree_util.register_static
class JaxBackend(Backend):
    """JAX on one device. `device` is None where JAX chooses it, as under a transformation."""

    blind_steps = None
    batch_bytes = 1 << 30
    compiles = True
    mixes_with_numpy = True
    slices_beside_indices = True

    def __init__(self, device: Any = None) -> None:
        super().__init__("jax", jnp, device)
        self._placement = {}  # inside compiled code, arrays follow the operands

    @contextmanager
    def scope(self) -> Iterator[None]:
        # Concrete inputs are solved at once, even inside the caller's jit.
        with super().scope(), jax.core.eval_context(), jax.numpy_rank_promotion("allow"):
            yield

    def free_bytes(self) -> int:
        statistics = (self.device or jax.devices()[0]).memory_stats()
        if not statistics or "bytes_limit" not in statistics:
            return super().free_bytes()
        return int(statistics["bytes_limit"] - statistics["bytes_in_use"])

    def from_host(self, array: np.ndarray) -> Array:
        with _enable_x64(True):  # a result may be read after the caller's own block has ended
            return jax.device_put(array, self.device)

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def detached(self, array: Array) -> Array:
        return jax.lax.stop_gradient(array)

    def exported(self, array: Array) -> Array:
        is_here = self.device is None or array.devices() == {self.device}
        return array if is_here else jax.device_put(array, self.device)

    def set_aside(self, arrays: list[Array], counts: np.ndarray) -> list[Array]:
        # On the device, each number of entries would be compiled.
        return HOST.set_aside([np.asarray(array) for array in arrays], counts)

    def take(self, vector: Array, index: Array) -> Array:
        return vector[index]

    def put(self, array: Array, index: Array, value: Array | float, axis: int = 1) -> Array:
        problems = jnp.arange(array.shape[0])
        where = (problems, *[slice(None)] * (axis - 1), index[:, 0])
        return array.at[where].set(value if isinstance(value, float) else value.squeeze(axis))

    def spread(self, values: Array, index: Array, length: int) -> Array:
        problems = jnp.arange(values.shape[0])[:, None]
        return jnp.zeros((values.shape[0], length)).at[problems, index].add(values)

    def largest(self, stack: Array, factor: Array, threads: int) -> Array:
        return _jit(_largest)(stack, factor)

    def loop(
        self,
        step: Callable[[Carry, Array], Carry],
        carry: Carry,
        count: int,
        busy: Callable[[Carry], Array],
    ) -> Carry:
        return while_loop(
            lambda pair: (pair[0] < count) & jnp.any(busy(pair[1])),
            lambda pair: (pair[0] + 1, step(pair[1], busy(pair[1]))),
            (0, carry),
        )[1]

    def compile(self, function: Function, *static: str) -> Function:
        return cast(Function, _jit(function, static_argnames=static))


def _largest(stack: Array, factor: Array) -> Array:
    """Return what `Backend.largest` does, as a function that XLA fuses into one pass."""
    # XLA's vectorised maximum may drop a NaN, and keeps an infinity.
    sizes = jnp.abs(stack) * factor[..., None]
    return jnp.max(jnp.where(jnp.isnan(sizes), jnp.inf, sizes), axis=-2)


def require_x64() -> None:
    """Raise an error with the remedy if JAX is in 32-bit mode."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise BackendError(
            "backend='jax' cannot run: JAX is in 32-bit mode, and the homotopy needs float64. Run "
            "jax.config.update('jax_enable_x64', True) before you make any array, or pass "
            "backend='numpy'."
        )


def open_backend(array: Any = None) -> JaxBackend:
    """Return the backend on the array's first device, or on the CPU if that has no float64."""
    if array is None or isinstance(array, jax.core.Tracer):
        return JaxBackend()
    device = min(array.devices(), key=lambda device: device.id)
    if device.platform not in WITH_FLOAT64:
        return JaxBackend(jax.devices("cpu")[0])
    return JaxBackend(device if array.committed else None)
