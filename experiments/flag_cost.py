"""What XLA's flag for loops costs a user's own code: a convolution in a loop, with and without importing jaxgls."""

import os
import subprocess
import sys

PROGRAM = """
import sys, timeit
if sys.argv[1] == "with":
    import jaxgls
import jax
images, weights = jax.numpy.ones((8, 32, 32, 32)), jax.numpy.ones((32, 32, 3, 3)) / 288
loop = jax.jit(lambda x, w: jax.lax.fori_loop(0, 5, lambda _, x: jax.numpy.tanh(jax.lax.conv(x, w, (1, 1), "SAME")), x))
seconds = min(timeit.repeat(lambda: loop(images, weights).block_until_ready(), number=1, repeat=8))
print(f"jax {jax.__version__}, {sys.argv[1]} jaxgls: {1000 * seconds:.0f} ms")
"""

if __name__ == "__main__":
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    for side in ("without", "with"):
        subprocess.run([sys.executable, "-c", PROGRAM, side], env=environment, check=True)
